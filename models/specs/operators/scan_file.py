"""What a CT scan's own file adds to a request's operator, field by field."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from models.common.errors import Notice
from models.common.grid import Step
from models.common.shapes import Values
from models.specs.arrays import Array, InlineArray
from models.specs.measurement_file import MeasurementFile

Fields = Mapping[str, Any]
_LENGTHS = ("source_to_axis", "source_to_detector", "detector_spacing")
_PARALLEL_ERROR = 0.25  # Cells by which a distant source's rays may miss parallel ones.
_SAME_LENGTH, _SAME_DEGREES = 0.005, 0.05  # People round what they type.


def taken_from_scan(given: Fields, file: MeasurementFile, field: str) -> dict[str, Any]:
    """The fields that `given` lacks and the file has. It reports those, and any contradiction."""
    lengths = _lengths(given, file)
    stated = _frames(given, file) | (lengths if _shares_unit(given, lengths) else {})
    if degrees := file.scan.get("angles_deg"):
        stated["center"] = "auto"
        if given["angles_rad"] is None:
            stated["angles_deg"] = _angles_array(file, degrees)
    taken = {name: value for name, value in stated.items() if given[name] is None}
    file.report(field, {name: value for name, value in taken.items() if value != "auto"})
    if found := [*_other_angles(given, file, field), *_other_lengths(given, lengths)]:
        message = f"{field}: {'; '.join(found)}. The request's values were used."
        file.notices.append(Notice("contradicts_file", message))
    if "center" in taken and given["check_geometry"] is None:
        taken["check_geometry"] = True  # The request did not ask for an axis to be found.
    return taken


def _frames(given: Fields, file: MeasurementFile) -> dict[str, Any]:
    scan, flat = file.scan, given["flat"]
    names = ("image_key", "flat", "dark")
    stated: dict[str, Any] = {name: file.beside(scan[name]) for name in names if name in scan}
    if flat is False or ("flat" not in stated and flat in (None, "auto")):
        stated.pop("dark", None)
    if not {"flat", "image_key"} & stated.keys() and file.holds_counts:
        stated["flat"] = "auto"
    return stated


def _lengths(given: Fields, file: MeasurementFile) -> dict[str, Any]:
    """As the file has them, in the request's unit. A pixel is a cell's width at the axis."""
    unit, shape = given["unit"] or "mm", file.shape
    to_axis, to_detector, cell = (
        Step(file.scan.get(f"{name}_mm", 0.0), "mm").in_unit(unit) for name in _LENGTHS
    )
    if not cell:
        return {}
    zoom = to_axis / to_detector if to_axis and to_detector else 1
    diverges = to_axis and (shape[-1] / 2) ** 2 * cell * zoom / to_axis > _PARALLEL_ERROR
    stated: dict[str, Any] = {"detector_spacing": cell, "unit": unit}
    distances = {"source_to_axis": to_axis, "source_to_detector": to_detector}
    if given["source_to_axis"]:
        stated |= distances if to_axis and to_detector else {}
        zoom = given["source_to_axis"] / given["source_to_detector"]
    elif to_detector and (given["beam"] != "parallel" if given["beam"] else diverges):
        stated |= distances | {"beam": "cone" if len(shape) > 2 else "fan"}
    else:
        stated["detector_spacing"], zoom = cell * zoom, 1
    at_axis = (given["detector_spacing"] or stated["detector_spacing"]) * zoom
    return stated | {"pixel_size": at_axis * (given["bin"] or 1)}


def _differs(name: str, given: Fields, lengths: Fields) -> bool:
    own, stated = given[name], lengths.get(name)
    return bool(own and stated and not math.isclose(own, stated, rel_tol=_SAME_LENGTH))


def _shares_unit(given: Fields, lengths: Fields) -> bool:
    """A cell that is not the file's may be in any unit, unless the request names one."""
    return bool(given["unit"]) or not _differs("detector_spacing", given, lengths)


def _other_lengths(given: Fields, lengths: Fields) -> Iterator[str]:
    shares_unit = _shares_unit(given, lengths)
    for name in _LENGTHS if shares_unit else _LENGTHS[-1:]:
        if _differs(name, given, lengths):
            stated = f"{lengths[name]:.6g} {lengths['unit']}"
            note = "" if shares_unit else ", so its other lengths were left out for want of `unit`"
            yield f"{name} is {given[name]:g}, but the measurement's file states {stated}{note}"


def _other_angles(given: Fields, file: MeasurementFile, field: str) -> Iterator[str]:
    name = "angles_deg" if given["angles_rad"] is None else "angles_rad"
    if given[name] is None or not (degrees := file.scan.get("angles_deg")):
        return
    typed = file.arrays.finite(given[name], f"{field}.{name}").ravel()
    typed = typed if name == "angles_deg" else np.degrees(typed)
    own, stated = (_of_projections(angles, file) for angles in (typed, np.array(degrees)))
    if len(own) != len(stated):
        yield f"{name} has {len(own)} views, but the measurement's file states {len(stated)}"
    elif (gap := np.abs((own - stated + 180) % 360 - 180).max(initial=0)) > _SAME_DEGREES:
        yield f"{name} differs from the angles in the measurement's file by up to {gap:.3g} degrees"


def _of_projections(angles: Values, file: MeasurementFile) -> Values:
    if not (name := file.scan.get("image_key")):
        return angles
    key = file.arrays.open(file.beside(name), file.field_name)[0].ravel()
    return angles[key == 0] if len(key) == len(angles) else angles


def _angles_array(file: MeasurementFile, degrees: list[float]) -> Array:
    """The file's own array if that is in degrees, which keeps the request short."""
    if name := file.scan.get("angles"):
        stored = file.arrays.open(array := file.beside(name), file.field_name)[0]
        if np.array_equal(stored, degrees):
            return array
    return InlineArray(degrees)
