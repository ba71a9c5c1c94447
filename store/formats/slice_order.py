"""Stacking slices by where they lie, whether they are files of a zip or frames of one file."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from store.formats.base import SlicePlace, Spacing, Values, spacing
from store.formats.names import listed, natural_key
from store.formats.source import Source

_SAME_MM = 1e-3
_SAME_DIRECTION = 1e-3
_UNEVEN = 0.01
_ROUNDED_MM = 0.011
"""Some scanners write positions with two decimals."""


@dataclass(frozen=True)
class SliceOrder:
    order: list[int]
    axis: str = ""
    """The letter of the stack's axis, where it is not Z."""
    step: Spacing | None = None
    volumes: dict[str, tuple[range, Spacing | None]] = field(default_factory=dict)
    """Where there are several: the stretch of the stack that each takes, and its step."""


def order_slices(source: Source, places: Sequence[SlicePlace]) -> SliceOrder:
    as_given = list(range(len(places)))
    groups = _groups(places)
    if len(groups) == len(places) > 1:
        return _lone_slices(source, places)
    if np.ptp([place.depth for place in places]) < _SAME_MM and len(groups) == 1:
        return SliceOrder(_in_time(source, places, as_given), "T")
    volumes = {
        label or "volume": volume
        for name, group in groups.items()
        for label, volume in _repeats(places, name, group).items()
    }
    order: list[int] = []
    stretches = {}
    for name, volume in volumes.items():
        volume = _by_position(places, volume)
        step = _step(source, [places[index] for index in volume])
        stretches[name] = range(len(order), len(order) + len(volume)), step
        order += volume
    if len(volumes) > 1:
        source.warn(
            "several_volumes",
            f"The slices make {len(volumes)} volumes, not one: {listed(list(volumes))}. They are "
            'stacked one after the other. "select" one by its name to use it as a volume.',
        )
        return SliceOrder(order, "I", None, stretches)
    if order != as_given:
        source.warn(
            "stacked_by_position",
            "The slices were stacked by their positions, which is not the order they came in.",
        )
    return SliceOrder(order, step=step)


def _groups(places: Sequence[SlicePlace]) -> dict[str, list[int]]:
    """The slices of each series, orientation, echo and so on, named by what tells them apart."""
    normals: list[tuple[float, ...]] = []
    series: dict[str, int] = {}
    traits = []
    for place in places:
        alike = (np.allclose(place.normal, known, atol=_SAME_DIRECTION) for known in normals)
        if (direction := next((i for i, same in enumerate(alike) if same), None)) is None:
            direction = len(normals)
            normals.append(place.normal)
        number = series.setdefault(place.series, len(series))
        traits.append((f"series {number + 1}", f"orientation {direction + 1}", *place.contrast))
    # An echo's time adds nothing to its number, unless the numbers are all the same.
    kinds = [len({own[:count] for own in traits}) for count in range(len(traits[0]) + 1)]
    telling = np.flatnonzero(np.diff(kinds))
    groups: dict[str, list[int]] = {}
    for index, own in enumerate(traits):
        groups.setdefault(", ".join(own[i] for i in telling if own[i]), []).append(index)
    return dict(sorted(groups.items(), key=lambda group: natural_key(group[0])))


def _lone_slices(source: Source, places: Sequence[SlicePlace]) -> SliceOrder:
    """Slices of which no two are of one series and contrast."""
    as_given = list(range(len(places)))
    depths = np.array([place.depth for place in places])
    if len({place.series for place in places}) == 1 and np.ptp(depths) < _SAME_MM:
        groups = _groups(places)
        source.warn(
            "several_contrasts",
            "The slices lie at one position and are no volume. They run from "
            f"{next(iter(groups))!r} to {next(reversed(groups))!r}.",
        )
        return SliceOrder([index for (index,) in groups.values()], "T")
    # Some programs give every slice that they export a series of its own.
    merged = [place._replace(series="") for place in places]
    if len(_groups(merged)) == 1 and _is_even(np.diff(np.sort(depths))):
        return order_slices(source, merged)
    if (steps := np.diff(depths)).min() < 0 < steps.max():
        source.warn(
            "slices_out_of_order",
            "No two slices are of one series and contrast, so they were stacked as they came, "
            "which is not the order of their positions. The stack is no volume.",
        )
    return SliceOrder(as_given, "I")


def _in_time(source: Source, places: Sequence[SlicePlace], indices: list[int]) -> list[int]:
    order = sorted(indices, key=lambda index: places[index].moment)
    if order != indices:
        source.warn(
            "stacked_by_time",
            "The slices lie at one position, and were stacked in the order they were taken.",
        )
    return order


def _repeats(places: Sequence[SlicePlace], name: str, group: list[int]) -> dict[str, list[int]]:
    """A position that comes again belongs to a later pass over the volume."""
    at_each: list[list[int]] = []
    for index in sorted(group, key=lambda index: places[index].depth):
        if not at_each or places[index].depth - places[at_each[-1][0]].depth >= _SAME_MM:
            at_each.append([])
        at_each[-1].append(index)
    passes: dict[int, list[int]] = {}
    for indices in at_each:
        for number, index in enumerate(sorted(indices, key=lambda i: (places[i].moment, i)), 1):
            passes.setdefault(number, []).append(index)
    if len(passes) == 1:
        return {name: group}
    return {f"{name}, repeat {n}".lstrip(", "): sorted(one) for n, one in passes.items()}


def _by_position(places: Sequence[SlicePlace], indices: list[int]) -> list[int]:
    """Rising, unless they come falling."""
    if (np.diff([places[index].depth for index in indices]) < 0).all():
        return indices
    return sorted(indices, key=lambda index: places[index].depth)


def _step(source: Source, places: Sequence[SlicePlace]) -> Spacing | None:
    if len(places) < 2:
        return None
    steps = np.abs(np.diff([place.depth for place in places]))
    travel = np.subtract(places[-1].corner, places[0].corner)
    if (tilt := np.degrees(np.arccos(min(1, steps.sum() / np.linalg.norm(travel))))) > 1:
        source.warn(
            "slices_sheared",
            f"The slices are displaced sideways by {tilt:.0f}°, as by a tilted gantry. Resample "
            "them if the stack is to be a volume.",
        )
    if _is_even(steps):
        return spacing(round(steps.mean(), 6), "mm")
    source.warn(
        "uneven_slices",
        f"The slices are from {steps.min():g} to {steps.max():g} mm apart, so some may be "
        "missing. The stack has no slice spacing, and is no even volume.",
    )
    return None


def _is_even(steps: Values) -> bool:
    return bool(steps.min() >= _SAME_MM and np.allclose(steps, steps.mean(), _UNEVEN, _ROUNDED_MM))
