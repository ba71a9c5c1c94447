"""The logs that Nikon's and Bruker SkyScan's CT scanners write beside their projections."""

import math
import posixpath
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from store.formats.acquisition import Scan, number, scan
from store.formats.base import Array
from store.formats.source import Source
from store.formats.tables.encoding import lines_of

Settings = dict[str, dict[str, str]]

_ANGLE_ROW = re.compile(r"\s*(\d{1,9})(?::\s*|\s+)([+-]?\d+(?:[.,]\d+)?)(?:\s|$)")
_ANGLE_HEADING = re.compile(r"\s*proj\w*\s+angle", re.IGNORECASE)


@dataclass(frozen=True)
class ScanLog:
    prefix: str
    """Of the projections' names."""
    frame: tuple[float, float]
    angle_of: Callable[[int], float]
    """In degrees, from the number in a projection's name. NaN if the scan had no such one."""
    lengths: Scan
    is_circular: bool
    white_level: float = math.nan

    def projections(self, log: str, members: Iterable[str]) -> list[str]:
        """Those beside the log, or else those in the topmost folder."""
        folders = defaultdict(list)
        for member in members:
            if self.prefix and self.number_of(member) is not None:
                folders[posixpath.dirname(member)].append(member)
        return folders.get(posixpath.dirname(log)) or folders[min(folders, key=len, default="")]

    def number_of(self, member: str) -> int | None:
        """None unless it is named as a projection."""
        pattern = rf"{re.escape(self.prefix)}[-_ ]?([0-9]{{1,9}})\.tiff?"
        found = re.fullmatch(pattern, posixpath.basename(member), re.IGNORECASE)
        return int(found[1]) if found else None


def read(source: Source) -> list[Array]:
    raise source.points_elsewhere("it is the log of a CT scan", "zip it with its projections")


def read_log(source: Source, name: str, members: Mapping[str, Path]) -> ScanLog:
    settings = _settings(members[name])
    if nikon := settings.get("xtekct") or settings.get("xtekhelix"):
        return _nikon(source, nikon, _listed_angles(name, members), "xtekct" in settings)
    return _skyscan(settings.get("acquisition", {}))


def described(source: Source, log: ScanLog, stack: Array, prefix: str) -> list[Array]:
    """The stack of the log's projections with its scan, and the arrays that the scan names."""
    stack.name = prefix + stack.name
    numbers = (log.number_of(member) or 0 for member in stack.members or ())
    angles = np.array(list(map(log.angle_of, numbers)))
    if not log.is_circular or len(stack.shape) != 3 or not np.isfinite(angles).all():
        fault = (
            "states no angle for some projections" if log.is_circular else "is of a helical scan"
        )
        source.warn("log_not_used", f"The scanner's log {fault}, so its geometry was not used.")
        return [stack]
    arrays = [stack, Array.of(f"{prefix}angles", angles, unit="deg")]
    stack.axes, stack.spacings = "AYX", ()
    stack.scan = scan(angles, angles=arrays[1].name)
    if stack.shape[1:] == log.frame:
        stack.scan |= log.lengths
    else:
        source.warn(
            "log_not_used",
            "The projections are not of the size that the scanner's log states, as if binned or "
            "cropped, so its lengths were not used.",
        )
    if log.white_level > 0 and stack.dtype == np.uint16:
        arrays.append(Array.of(f"{prefix}flat", np.array([log.white_level])))
        stack.scan["flat"] = arrays[-1].name
    return arrays


def lists_angles(member: str) -> bool:
    return member.casefold().endswith((".ang", "_ctdata.txt"))


def _settings(path: Path) -> Settings:
    """In lower case, but for the values. configparser refuses the repeated keys that these have."""
    found: Settings = {}
    section: dict[str, str] = {}
    for line in map(str.strip, lines_of(path.read_bytes())[0]):
        key, has_value, value = line.partition("=")
        if has_value:
            section.setdefault(key.strip().casefold(), value.strip())
        elif line.startswith("["):
            section = found.setdefault(line.strip("[]").casefold(), {})
    return found


def _number(text: str | None) -> float:
    return number(text and text.replace(",", "."))


def _nikon(
    source: Source, settings: dict[str, str], listed: dict[int, float], is_circular: bool
) -> ScanLog:
    def length(key: str) -> float:
        value = _number(settings.get(key.casefold()))
        return source.measure(key, value, settings.get("units", "mm"), "mm")

    start = _number(settings.get("initialangle", "0"))
    step, count = (_number(settings.get(key)) for key in ("angularstep", "projections"))

    def angle_of(projection: int) -> float:
        # The scanner may take one more, at the end of the turn.
        planned = (projection - 1) * step if 1 <= projection <= count + 1 else math.nan
        return start + (listed.get(projection, math.nan) if listed else planned)

    return ScanLog(
        settings.get("inputname") or settings.get("name", ""),
        (_number(settings.get("detectorpixelsy")), _number(settings.get("detectorpixelsx"))),
        angle_of,
        scan(
            source_to_axis_mm=length("SrcToObject"),
            source_to_detector_mm=length("SrcToDetector"),
            detector_spacing_mm=length("DetectorPixelSizeX"),
        ),
        is_circular,
        _number(settings.get("whitelevel")),
    )


def _listed_angles(log: str, members: Mapping[str, Path]) -> dict[int, float]:
    """The stage's own readings, by projection: from NAME.ang, or else from _ctdata.txt."""
    folder, stem = posixpath.dirname(log), log.rpartition(".")[0]
    names = (f"{stem}.ang", f"{stem}_ctdata.txt", posixpath.join(folder, "_ctdata.txt"))
    paths = {name.casefold(): path for name, path in members.items()}
    for path in filter(None, (paths.get(name.casefold()) for name in names)):
        lines = lines_of(path.read_bytes())[0]
        # Above the heading, _ctdata.txt has a row of other numbers.
        start = next((n for n, line in enumerate(lines[:10]) if _ANGLE_HEADING.match(line)), 0)
        rows = filter(None, map(_ANGLE_ROW.match, lines[start:]))
        if angles := {int(row[1]): _number(row[2]) for row in rows}:
            return angles
    return {}


def _skyscan(settings: dict[str, str]) -> ScanLog:
    def stated(key: str) -> float:
        return _number(settings.get(key))

    step, count = stated("rotation step (deg)"), stated("number of files")
    to_axis, to_detector = stated("object to source (mm)"), stated("camera to source (mm)")
    at_axis_mm = stated("image pixel size (um)") / 1e3
    magnification = to_detector / to_axis if to_axis > 0 and to_detector > 0 else 1
    return ScanLog(
        settings.get("filename prefix", ""),
        (stated("number of rows"), stated("number of columns")),
        lambda projection: projection * step if projection <= count else math.nan,
        scan(
            source_to_axis_mm=to_axis,
            source_to_detector_mm=to_detector,
            detector_spacing_mm=at_axis_mm * magnification,
        ),
        settings.get("scanning trajectory", "round").casefold() == "round",
    )
