"""PGM and PPM. Pillow would stretch a 12-bit camera's counts to 16 bits."""

import math
import re
from collections.abc import Iterable

import numpy as np

from store.formats.base import Array, Values, raw_blocks
from store.formats.registry import read_head
from store.formats.source import Source

_HEADER = re.compile(rb"P([2356])" + rb"(?:\s|#[^\r\n]*[\r\n])+(\d+)(?!\d)" * 3 + rb"\s")


def read(source: Source) -> list[Array]:
    header = _HEADER.match(read_head(source.path))
    if not header or not 0 < int(header[4]) < 65536:
        raise ValueError("its header is damaged")
    kind, width, height, peak = map(int, header.groups())
    shape = (height, width, 3) if kind in (3, 6) else (height, width)
    dtype = np.dtype(">u2" if peak > 255 else "u1")
    stream = source.open()

    def blocks() -> Iterable[Values]:
        if kind in (5, 6):
            size = math.prod(shape)
            stream.seek(header.end() - 1)
            # Written in text mode on Windows, the header ends in two bytes.
            spare = source.path.stat().st_size - header.end() - size * dtype.itemsize
            skip = spare == 1 and stream.read(2) == b"\r\n"
            return raw_blocks(stream, header.end() + skip, dtype, size)
        stream.seek(header.end())
        values = np.array(re.sub(rb"#[^\r\n]*", b"", stream.read()).split(), np.int64)
        if ((values < 0) | (values > peak)).any():
            raise ValueError(f"it has values outside the 0 to {peak} that it declares")
        return [values.astype(dtype)]

    return [Array("data", shape, dtype, blocks, "YXS"[: len(shape)])]
