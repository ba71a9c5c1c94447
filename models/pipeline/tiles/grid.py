"""Where to cut a slice."""

import itertools
import math
from typing import NamedTuple

from models.common.shapes import Shape, Window
from models.physics.instrument import Instrument

# By number of dimensions. Larger tiles fall out of the cache, and smaller ones are mostly halo.
_BEST_PIXELS = {1: 1 << 20, 2: 1_100_000, 3: 3 << 20}
_GPU_FACTOR = 16
_MEMORY_SHARE = 0.5
_REACH = {1: 128, 2: 24, 3: 8}
"""How far a prior carries the influence of a sample."""
_ALIGNMENT = 8
"""A network halves a picture thrice, and its answer depends on where the blocks fall."""


class Tile(NamedTuple):
    """Both are on the data."""

    window: Window
    """What is read."""
    core: Window
    """What is kept."""


def tile_pixels(ndim: int, bytes_per_pixel: int, free_bytes: int, device: str) -> int:
    best = _BEST_PIXELS.get(ndim, _BEST_PIXELS[3]) * (1 if device == "cpu" else _GPU_FACTOR)
    return max(1, min(best, int(_MEMORY_SHARE * free_bytes / bytes_per_pixel)))


def tiles_of(instrument: Instrument, shape: Shape, pixels: int) -> list[Tile]:
    """Empty if the slice is best taken whole. No core is narrower than twice its halo."""
    if instrument.halo is None:
        return []
    halos, counts = halos_of(instrument), [1] * len(shape)
    wraps, pixels = instrument.wraps, pixels // instrument.grid.stride ** len(shape)

    def side(axis: int, count: int) -> int:
        sides = 2 if wraps and max(counts) > 1 else min(2, count - 1)
        return math.ceil(shape[axis] / count) + sides * halos[axis]

    while math.prod(itertools.starmap(side, enumerate(counts))) > pixels:
        widths = [
            n / (count + 1) / halo for n, count, halo in zip(shape, counts, halos, strict=True)
        ]
        if max(widths) < 2:
            break
        counts[widths.index(max(widths))] += 1
    if max(counts) == 1:
        return []
    axes = [_spans(*axis, wraps) for axis in zip(shape, counts, halos, strict=True)]
    return [Tile(*zip(*spans, strict=True)) for spans in itertools.product(*axes)]


def largest_tile(tiles: list[Tile], shape: Shape) -> int:
    sizes = (math.prod(span.stop - span.start for span in tile.window) for tile in tiles)
    return max(sizes, default=math.prod(shape))


def halos_of(instrument: Instrument) -> list[int]:
    widths = (width + _REACH[instrument.data_ndim] for width in instrument.halo or ())
    return [_ALIGNMENT * math.ceil(width / _ALIGNMENT) for width in widths]


def _spans(size: int, count: int, halo: int, wraps: bool) -> list[tuple[slice, slice]]:
    edges = [size * n // count // _ALIGNMENT * _ALIGNMENT for n in range(count)] + [size]
    low, high = (-halo, size + halo) if wraps else (0, size)
    return [
        (slice(max(low, start - halo), min(high, stop + halo)), slice(start, stop))
        for start, stop in itertools.pairwise(edges)
    ]
