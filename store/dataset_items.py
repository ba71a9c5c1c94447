"""The items in lists of measurements and truths: one for each picture, signal or file of a zip.

No operator is known here, so a stack counts along its first axis even if it is one volume.
"""

import hashlib
import json
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
from sqlalchemy.orm import Session

from store.database import find
from store.errors import NotFoundError
from store.formats.names import match_names
from store.formats.selection import select_array
from store.formats.stored import FILLED
from store.pairing import members_of, pair_by_name
from store.tables import File, Json

_COLOUR_LENGTHS = (3, 4)
_WITHIN_ONE_ITEM = ("C", "S", "A")
"""Channels, colours and angles."""


@dataclass(frozen=True)
class Side:
    """An item's measurement or its truth."""

    name: str
    array: Any
    """The ARRAY that holds just this."""


@dataclass(frozen=True)
class Item:
    measurement: Side | None
    truth: Side | None

    @property
    def digest(self) -> str:
        """Unlike its place in the list, it stays when another item is removed."""
        arrays = [side and side.array for side in (self.measurement, self.truth)]
        return hashlib.sha256(json.dumps(arrays, sort_keys=True).encode()).hexdigest()[:12]


def items_of(session: Session, lists: Json) -> tuple[list[Item], list[Json]]:
    """Paired as a training will pair them, with its warnings."""
    measurements, truths, warnings = lists["measurements"], lists["truths"], []
    if lists.get("pair_by_name", True):
        pairing = pair_by_name(partial(find, session, File), measurements, truths)
        truths, warnings = pairing.truths, pairing.warnings
    files = [
        [one for array in side for one in _files(session, array)] for side in (measurements, truths)
    ]
    sides = [[one for file in side for one in _slices(session, file)] for side in files]
    if all(sides) and len(sides[0]) != len(sides[1]):
        # Such as a volume and its projections, or a picture and its coils.
        whole = [[Side(_name(session, a), a) for a in side] for side in (measurements, truths)]
        sides = next((way for way in (files, whole) if len(way[0]) == len(way[1])), sides)
    return [Item(*pair) for pair in zip_longest(*sides)], warnings


def with_gaps_by_name(items: list[Item]) -> list[Item] | None:
    """For lists of unequal length: each beside its namesake, if the names tell who has none."""
    measurements = [item.measurement for item in items if item.measurement]
    truths = [item.truth for item in items if item.truth]
    places = match_names([one.name for one in measurements], [one.name for one in truths])
    if 2 * (len(places) - places.count(None)) <= min(len(measurements), len(truths)):
        return None
    spare = sorted(set(range(len(truths))).difference(places))
    partners = [None if place is None else truths[place] for place in places]
    return [*map(Item, measurements, partners), *(Item(None, truths[place]) for place in spare)]


def as_lists(items: list[Item]) -> Json:
    """The inverse of `items_of`. Slices that follow each other are one stack again."""
    sides = {"measurements": [i.measurement for i in items], "truths": [i.truth for i in items]}
    lists: Json = {"pair_by_name": False}
    for field, side in sides.items():
        lists[field] = []
        for array in (one.array for one in side if one):
            if lists[field] and (joined := _joined(lists[field][-1], array)):
                lists[field][-1] = joined
            else:
                lists[field].append(array)
    return lists


def _joined(before: Any, after: Any) -> Any:
    if isinstance(before, _InlineSlices) and isinstance(after, _InlineSlices):
        is_next = before.stack is after.stack and before.stop == after.start
        return _InlineSlices(before.stack, before.start, after.stop) if is_next else None
    if not all(isinstance(one, dict) and "slices" in one for one in (before, after)):
        return None
    (start, stop), (_, end) = before["slices"], after["slices"]
    return after | {"slices": [start, end]} if after == before | {"slices": [stop, end]} else None


class _InlineSlices(list[Any]):
    def __init__(self, stack: list[Any], start: int, stop: int) -> None:
        super().__init__(stack[start:stop])
        self.stack, self.start, self.stop = stack, start, stop


def _name(session: Session, array: Any) -> str:
    file = find(session, File, array["file"]) if isinstance(array, dict) else None
    return (file and file.name) or "unnamed"


def _files(session: Session, array: Any) -> list[Side]:
    return [
        Side(name or "unnamed", own)
        for name, own in members_of(partial(find, session, File), array)
    ]


def _slices(session: Session, file: Side) -> list[Side]:
    array = file.array
    shape, axes = _shape(session, array)
    in_colour = axes[-1] in "CS" if axes else shape[-1:] and shape[-1] in _COLOUR_LENGTHS
    if len(shape) - bool(in_colour) < 3 or axes.startswith(_WITHIN_ONE_ITEM):
        return [file]

    def part(n: int) -> Side:
        name = f"{file.name}, slice {n + 1} of {shape[0]}"
        if isinstance(array, dict):
            return Side(name, array | {"slices": [n, n + 1]})
        return Side(name, _InlineSlices(array, n, n + 1))

    start, stop = array.get("slices", (0, shape[0])) if isinstance(array, dict) else (0, shape[0])
    return [part(n) for n in range(start, min(stop, shape[0]))]


def _shape(session: Session, array: Any) -> tuple[list[int], str]:
    if not isinstance(array, dict):
        return list(np.shape(array)), ""
    if (file := find(session, File, array["file"])) is None:
        return [], ""
    try:
        chosen = select_array(file.arrays, array.get("select", "").removeprefix(FILLED), "")
    except NotFoundError:
        return [], ""
    if "columns" in chosen.record:
        return [], ""
    inner = chosen.member is not None
    return chosen.record["shape"][inner:], array.get("axes", chosen.record["axes"][inner:]).upper()
