"""Scale, scene names and optics, from the XML in a CZI file."""

from xml.etree import ElementTree

from store.formats.acquisition import Channel, number
from store.formats.base import Spacing, spacing
from store.formats.optics import channel, color_named, microscope_of
from store.formats.series import even_step
from store.formats.source import Source

_IMAGE = "Metadata/Information/Image"


class CziMetadata:
    def __init__(self, source: Source, xml: str | None) -> None:
        try:
            self._root = ElementTree.fromstring((xml or "").rstrip("\0"))
        except ElementTree.ParseError:
            if xml:
                raise ValueError("its description is damaged or cut short. Copy it again") from None
            self._root = ElementTree.Element("")
            source.warn("axes_unknown", "It has no description, so no pixel size and no optics.")

    def scene_name(self, index: int) -> str:
        scene = self._root.find(f"{_IMAGE}/Dimensions/S/Scenes/Scene[@Index='{index}']")
        return "" if scene is None else scene.get("Name", "")

    def spacings(self, zoom: float) -> dict[str, Spacing | None]:
        found = {}
        for axis in "XYZ":
            metres = self._root.findtext(f"Metadata/Scaling/Items/Distance[@Id='{axis}']/Value")
            found[axis] = spacing(number(metres) * 1e6 * (zoom if axis in "XY" else 1), "µm")
        times = f"{_IMAGE}/Dimensions/T/Positions"
        listed = list(map(number, self._root.findtext(f"{times}/List/Offsets", "").split()))
        seconds = self._root.findtext(f"{times}/Interval/Increment") or even_step(listed)
        return found | {"T": spacing(seconds, "s")}

    def channels(self, indices: range) -> list[Channel]:
        listed = self._root.findall(f"{_IMAGE}/Dimensions/Channels/Channel")
        return [self._channel(listed[index]) for index in indices if 0 <= index < len(listed)]

    def _channel(self, element: ElementTree.Element) -> Channel:
        objective, settings = self._objective(), f"{_IMAGE}/ObjectiveSettings"
        shown = self._root.iterfind("Metadata/DisplaySetting/Channels/Channel")
        colors = [one.findtext("Color") for one in shown if one.get("Id") == element.get("Id")]
        mode = element.findtext("AcquisitionMode")
        return channel(
            element.get("Name") or element.findtext("Fluor"),
            microscope_of(mode),
            color=color_named(next(filter(None, colors), element.findtext("Color"))),
            na=objective.findtext("LensNA"),
            magnification=objective.findtext("NominalMagnification"),
            immersion=(
                objective.findtext("ImmersionRefractiveIndex"),
                self._root.findtext(f"{settings}/RefractiveIndex"),
                objective.findtext("Immersion"),
                self._root.findtext(f"{settings}/Medium"),
            ),
            emission_nm=element.findtext("EmissionWavelength"),
            excitation_nm=element.findtext("ExcitationWavelength"),
            pinhole_au=element.findtext("PinholeSizeAiry"),
            pinhole_um=element.findtext("PinholeSize"),
            pinhole_in_image_plane=mode == "SpinningDiskConfocal",
        )

    def _objective(self) -> ElementTree.Element:
        listed = self._root.findall("Metadata/Information/Instrument/Objectives/Objective")
        used = self._root.find(f"{_IMAGE}/ObjectiveSettings/ObjectiveRef")
        if len(listed) > 1:
            listed = [one for one in listed if used is not None and one.get("Id") == used.get("Id")]
        return listed[0] if listed else ElementTree.Element("")
