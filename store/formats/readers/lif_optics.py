"""A LIF series' channels. The file lists the hardware's settings, not each channel's optics."""

from xml.etree.ElementTree import Element

from store.formats.acquisition import Channel, Microscope, number
from store.formats.optics import LEAST_INFRARED_NM, channel, color_named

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
        is_depleted = any(one.get("IsSTEDActive") == "1" for one in (setting, *passes))
        microscope = "sted" if is_depleted else "confocal"
    elif (setting := series.find(f"{_SETTINGS}/ATLCameraSettingDefinition")) is not None:
        found = [
            channel(one.get("UserDefName"), emission_nm=one.get("EmissionWavelength"))
            for one in setting.iter("WideFieldChannelInfo")
        ]
        microscope = "widefield"
    if len(found) != len(colours):
        found = [Channel()] * len(colours)
    lens = {} if setting is None else setting.attrib
    objective = channel(
        "",
        microscope,
        na=lens.get("NumericalAperture"),
        magnification=lens.get("Magnification"),
        immersion=(lens.get("RefractionIndex"), lens.get("Immersion")),
    )
    return [
        channel(colour, color=color_named(colour)) | objective | own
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
        exciting = [line for line in lines if line <= low]
        microscope: Microscope = "sted" if settings.get("IsSTEDActive") == "1" else "confocal"
        infrared = [line for line in lines if line >= LEAST_INFRARED_NM]
        # A detector beside the objective has no band.
        if microscope == "confocal" and infrared and not exciting and (band or infrared == lines):
            microscope, exciting = "multiphoton", infrared
        found.append(
            channel(
                band.get("DyeName", "").removeprefix("Leica/"),
                microscope,
                emission_nm=(low + high) / 2,
                excitation_nm=max(exciting, default=None),
                pinhole_au=pinhole / ((low + high) / 2 or 1),
            )
        )
    return found
