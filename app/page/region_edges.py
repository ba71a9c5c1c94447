"""The edges of a file's regions on one plane, around just the samples that are measured."""

from collections.abc import Sequence

import numpy as np
from pydantic import BaseModel

from app.page.views import parsed_index
from models.common.layout import Layout
from models.specs.arrays import Arrays
from models.specs.plans.areas import AreaReader
from models.specs.regions import Area
from store.formats.base import Values

_MOST_EDGES = 30_000
"""The page draws them all again at each move of the pointer."""
_MOST_NAMED = 50


class Traced(BaseModel):
    name: str
    edges: list[list[int]]
    """On a picture, lines as [y, x, y, x]. On a curve, runs of samples as [start, stop]."""


class TracedRegions(BaseModel):
    regions: list[Traced]
    left_out: int


def traced_regions(
    areas: Sequence[Area], layout: Layout, axes: str, arrays: Arrays, at: str
) -> TracedRegions:
    drawn, fixed = parsed_index(at, layout.shape)
    plane = tuple(
        slice(fixed[axis], fixed[axis] + 1) if axis in fixed else slice(0, size)
        for axis, size in enumerate(layout.shape)
    )
    reader, found = AreaReader(layout, axes, arrays), []
    room, left_out = _MOST_EDGES, 0
    for number, area in enumerate(areas):
        for key, weights in reader.read(area, f"regions[{number}]"):
            if (part := weights.cut(plane)).is_empty:
                continue
            inside = np.broadcast_to(part.numbers() != 0, part.values.shape)
            edges = _edges(inside.transpose([*fixed, *drawn])[(0,) * len(fixed)])
            if len(edges) > room:
                left_out += 1
                continue
            room -= len(edges)
            corner = [part.window[axis].start for axis in drawn]
            found.append(Traced(name=key or area.name, edges=(edges + corner * 2).tolist()))
    if len(found) > _MOST_NAMED:  # The names would cover the picture.
        found = [Traced(name="", edges=one.edges) for one in found]
    return TracedRegions(regions=found, left_out=left_out)


def _edges(inside: Values) -> Values:
    if inside.ndim == 1:
        return _runs(inside[None])[:, 1:]
    level, upright = (_runs(_changes(mask, axis=0)) for mask in (inside, inside.T))
    return np.concatenate([level[:, [0, 1, 0, 2]], upright[:, [1, 0, 2, 0]]])


def _runs(rows: Values) -> Values:
    """Each run of true values as [row, start, stop]."""
    row, column = np.nonzero(_changes(rows, axis=1))
    return np.column_stack([row[::2], column[::2], column[1::2]])


def _changes(mask: Values, axis: int) -> Values:
    return np.diff(mask, axis=axis, prepend=False, append=False)
