"""Where to cut a slice."""

import itertools
import math
from typing import NamedTuple

from models.pipeline.slices import Window
from models.specs.base import Shape
from models.specs.operators.convolution import ConvolutionInstrument
from models.specs.operators.identity import IdentityInstrument
from models.specs.operators.instrument import Instrument
from models.specs.operators.mask import MaskInstrument

# By number of dimensions. Larger tiles fall out of the cache, and smaller ones are mostly halo.
_BEST_PIXELS = {1: 1 << 20, 2: 1_100_000, 3: 1 << 22}
_GPU_FACTOR = 16
_MEMORY_SHARE = 0.5
_REACH = {1: 128, 2: 24, 3: 8}
"""How far a prior carries the influence of a sample."""
_ALIGNMENT = 4
"""The network halves a picture twice, and its answer depends on where the blocks fall."""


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
    if not isinstance(instrument, ConvolutionInstrument | IdentityInstrument | MaskInstrument):
        return []
    halos, counts = halos_of(instrument), [1] * len(shape)
    wraps = isinstance(instrument, ConvolutionInstrument) and instrument.boundary == "periodic"
    pixels //= math.prod(instrument.result_shape((1,) * len(shape)))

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
    ndim = instrument.data_ndim
    widths = [0.0] * ndim
    if isinstance(instrument, ConvolutionInstrument):
        # A measured PSF in 3-D is mostly its faint tails.
        share = (1 if ndim < 3 or instrument.boundary == "zero" else 0.5) / instrument.downsample
        widths = [share * n for n in instrument.psf.shape]
    return [_ALIGNMENT * math.ceil((width + _REACH[ndim]) / _ALIGNMENT) for width in widths]


def _spans(size: int, count: int, halo: int, wraps: bool) -> list[tuple[slice, slice]]:
    edges = [size * n // count // _ALIGNMENT * _ALIGNMENT for n in range(count)] + [size]
    low, high = (-halo, size + halo) if wraps else (0, size)
    return [
        (slice(max(low, start - halo), min(high, stop + halo)), slice(start, stop))
        for start, stop in itertools.pairwise(edges)
    ]
