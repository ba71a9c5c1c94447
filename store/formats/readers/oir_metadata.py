"""Sizes, scale and optics, from the XML in an OIR file."""

import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from store.formats.acquisition import Channel, number
from store.formats.base import Spacing, spacing
from store.formats.optics import LEAST_INFRARED_NM, channel
from store.formats.series import even_step

_IMAGE = re.compile(rb"<(\w+:imageProperties)\b.*?</\1>", re.DOTALL)
_AXES = {"T": "TIMELAPSE", "L": "LAMBDA", "Z": "ZSTACK"}


class OirMetadata:
    def __init__(self) -> None:
        self.frame: Element | None = None
        """The first one's properties, once they are known."""
        self._image = Element("")
        self._milliseconds: list[float] = []

    def add_frame(self, block: bytes) -> None:
        root = _parsed(block[block.find(b"<?xml") : block.rfind(b">") + 1])
        self.frame = root if self.frame is None else self.frame
        for value in root.iterfind(".//{*}axisValue"):
            if value.findtext("{*}axisType") == _AXES["T"]:
                self._milliseconds.append(number(value.findtext("{*}position")))

    def add_settings(self, block: bytes) -> None:
        """A block holds several documents, with binary data between them."""
        if not len(self._image) and (found := _IMAGE.search(block)):
            self._image = _parsed(found[0])

    def frame_size(self, key: str) -> int:
        assert self.frame is not None
        return int(self.frame.findtext(f".//{{*}}{key}") or 0)

    def planned(self, axis: str) -> float:
        return number(self._axis(axis).findtext("{*}maxSize"))

    def in_order(self, ids: set[str]) -> list[str]:
        return sorted(ids, key=lambda one: (int(self._channel(one).get("order") or 1e9), one))

    def spacings(self, frames_per_time: int) -> dict[str, Spacing | None]:
        unit = self._image.findtext(".//{*}pixelUnit/{*}x", "µm").replace("_", "")
        found = {
            axis: spacing(self._image.findtext(f".//{{*}}length/{{*}}{axis.lower()}"), unit)
            for axis in "XY"
        }
        found["Z"] = spacing(abs(number(self._axis("Z").findtext("{*}step"))), "µm")
        seconds = [moment / 1e3 for moment in self._milliseconds[::frames_per_time]]
        return found | {"T": spacing(even_step(seconds), "s")}

    def channel(self, channel_id: str) -> Channel:
        """The file states a detector's band and the lasers that were on, as Leica's do."""
        own, lens = self._channel(channel_id), self._first(".//{*}objectiveLens")
        low, high = (
            number([None, *(one.text for one in own.iterfind(f".//{{*}}{end}Wavelength"))][-1])
            for end in ("start", "end")
        )
        lasers = self._image.iterfind(".//{*}imagingMainLaser[@enable='true']")
        lines = [number(laser.findtext("{*}wavelength")) for laser in lasers]
        exciting = [line for line in lines if line <= low]
        exciting = exciting or [line for line in lines if line >= LEAST_INFRARED_NM]
        return channel(
            own.findtext("{*}name"),
            "confocal" if exciting else "",
            na=lens.findtext("{*}naValue"),
            magnification=lens.findtext("{*}magnification"),
            immersion=(lens.findtext("{*}refraction"), lens.findtext("{*}immersion")),
            emission_nm=(low + high) / 2,
            excitation_nm=max(exciting, default=None),
        )

    def _first(self, path: str) -> Element:
        return next(self._image.iterfind(path), Element(""))

    def _channel(self, channel_id: str) -> Element:
        return self._first(f".//{{*}}channel[@id='{channel_id}']")

    def _axis(self, axis: str) -> Element:
        """Axes that were set up and switched off are listed too."""
        for one in self._image.iterfind(".//{*}axis"):
            if one.findtext("{*}axis") == _AXES.get(axis, "-") and one.get("enable") != "false":
                return one
        return Element("")


def _parsed(xml: bytes) -> Element:
    try:
        return ElementTree.fromstring(xml)
    except ElementTree.ParseError:
        raise ValueError("its description is damaged. Copy it again") from None
