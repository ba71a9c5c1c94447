"""Values that a file sets aside to mean "nothing was measured here" become NaN."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from store.formats.base import Array, Values
from store.formats.source import Source


def without_fill(
    source: Source, array: Array, is_fill: Callable[[Values], Values], marker: str
) -> Array:
    """An array that declares a fill value and holds none keeps its type, so it is read twice."""
    source.require_bytes(array.nbytes)
    count = sum(int(np.count_nonzero(is_fill(block))) for block in array.blocks())
    if not count:
        return array
    source.warn(
        "fill_values",
        f"{count:,} samples hold {marker}. They count as not measured.",
    )
    dtype = np.result_type(array.dtype, np.float32)

    def blocks() -> Iterator[Values]:
        for block in array.blocks():
            yield np.where(is_fill(block), np.nan, block.astype(dtype))

    return replace(array, dtype=dtype, blocks=blocks)
