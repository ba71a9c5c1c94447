"""A LIF series' channels. The file lists the hardware's settings, not each channel's optics."""

from xml.etree.ElementTree import Element

from store.formats.acquisition import Channel, Microscope, channel, number

_SETTINGS = "Data/Image/Attachment[@Name='HardwareSetting']"
_CONFOCAL = "ATLConfocalSettingDefinition"


def channels(series: Element) -> list[Channel]:
    described = series.findall("Data/Image/ImageDescription/Channels/ChannelDescription")
    colours = [one.get("LUTName", "") for one in described]
    found: list[Channel] = []
    microscope: Microscope = ""
    if (setting := series.find(f"{_SETTINGS}/{_CONFOCAL}")) is not None:
        passes = series.findall(f"{_SETTINGS}//LDM_Block_Sequential_List/{_CONFOCAL}")
        found = [one for scan in passes for one in _detected(scan, setting)]
        if len(found) != len(colours):
            found = _detected(setting, setting)
        microscope = "confocal"
    elif (setting := series.find(f"{_SETTINGS}/ATLCameraSettingDefinition")) is not None:
        found = [
            channel(one.get("UserDefName"), emission_nm=one.get("EmissionWavelength"))
            for one in setting.iter("WideFieldChannelInfo")
        ]
        microscope = "widefield"
    if len(found) != len(colours):
        found = [Channel()] * len(colours)
    lens = {} if setting is None else setting.attrib
    figures = {"na": lens.get("NumericalAperture"), "immersion_index": lens.get("RefractionIndex")}
    return [
        channel(colour, microscope, **figures) | own
        for colour, own in zip(colours, found, strict=True)
    ]


def _detected(scan: Element, main: Element) -> list[Channel]:
    """One channel for each detector that is on."""
    lines = [
        number(line.get("LaserLine"))
        for line in scan.iterfind("AotfList//LaserLineSetting")
        if number(line.get("IntensityDev")) > 0
    ]
    bands = {
        b.get("Channel"): b.attrib for one in (main, scan) for b in one.iterfind("*/MultiBand")
    }
    settings = main.attrib | scan.attrib
    # The pinhole is stated in Airy units of one wavelength for all channels.
    pinhole = number(settings.get("PinholeAiry"))
    pinhole *= number(settings.get("EmissionWavelengthForPinholeAiryCalculation"))
    found = []
    for detector in scan.iterfind("DetectorList/Detector[@IsActive='1']"):
        band = bands.get(detector.get("Channel"), {})
        low, high = number(band.get("LeftWorld")), number(band.get("RightWorld"))
        found.append(
            channel(
                band.get("DyeName", "").removeprefix("Leica/"),
                "confocal",
                emission_nm=(low + high) / 2,
                excitation_nm=max((line for line in lines if line <= low), default=None),
                pinhole_au=pinhole / ((low + high) / 2 or 1),
            )
        )
    return found
