"""NumPy's NPY."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import IO

from numpy.lib import format as npy_format

from store.formats.base import Array, Values, cut_short, raw_blocks
from store.formats.source import Source

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


def read(source: Source) -> list[Array]:
    return [declare(source, "data", source.open, source.path.stat().st_size)]


def declare(source: Source, name: str, opener: Opener, stored_bytes: int) -> Array:
    with opener() as stream:
        if npy_format.read_magic(stream) == (1, 0):
            shape, fortran, dtype = npy_format.read_array_header_1_0(stream)
        else:
            shape, fortran, dtype = npy_format.read_array_header_2_0(stream)
        offset = stream.tell()
    if dtype.hasobject:
        raise ValueError(
            f"{name!r} is pickled Python objects, which are never loaded because they can run "
            "code. Save plain arrays of numbers, with allow_pickle=False"
        )

    def blocks() -> Iterator[Values]:
        with opener() as stream:
            yield from raw_blocks(stream, offset, dtype, math.prod(shape))

    array = Array(name, shape, dtype, blocks, order="F" if fortran else "C")
    source.require_bytes(array.nbytes)
    if stored_bytes - offset < array.nbytes:
        raise cut_short(stored_bytes - offset, array.nbytes)
    return array
