"""Becker & Hickl SDT. Each block of decays is one array."""

import struct
from functools import partial

from sdtfile import BlockType, SdtFile

from store.formats.base import Array, cut_short, slabs, spacing
from store.formats.series import image, selectable
from store.formats.source import Source

_OF_DECAYS = ("DECAY_BLOCK", "PAGE_BLOCK", "IMG_BLOCK")
_FILE_HEADER, _BLOCK_HEADER = struct.Struct("<14xIh14xI"), struct.Struct("<2xIIH6xI")
_MANY_BLOCKS = 0x7FFF


def read(source: Source) -> list[Array]:
    _require_room(source)
    file, arrays = source.cleanup.enter_context(SdtFile(source.path)), []
    for header, counts, times in zip(file.block_headers, file.data, file.times, strict=True):
        if BlockType(header.block_type).contents not in _OF_DECAYS or len(times) < 2:
            continue
        # Without a gain, the library counts channels in place of seconds.
        is_timed = file.measure_info[header.meas_desc_block_no].tac_g != 0
        steps = {"H": spacing(1e9 * times[1], "ns") if is_timed else None}
        axes = {1: "H", 2: "IH"}.get(counts.ndim, "QCYXH"[-counts.ndim :])
        sizes = list(zip(axes, counts.shape, strict=True))
        arrays.append(image("", sizes, counts.dtype, partial(slabs, counts), steps))
    if not arrays:
        raise ValueError("it holds no decays")
    return selectable(source, arrays, "blocks of decays")


def _require_room(source: Source) -> None:
    """The library decodes every block as it opens a file."""
    stream, size, total = source.open(), source.path.stat().st_size, 0
    offset, count, many = _FILE_HEADER.unpack(stream.read(_FILE_HEADER.size))
    source.require_pages(count := many if count == _MANY_BLOCKS else count)
    for _ in range(count):
        stream.seek(offset)
        if len(header := stream.read(_BLOCK_HEADER.size)) < _BLOCK_HEADER.size:
            raise cut_short(size, offset + _BLOCK_HEADER.size)
        start, offset, kind, length = _BLOCK_HEADER.unpack(header)
        if (end := offset if BlockType(kind).compress else start + length) > size:
            raise cut_short(size, end)
        total += length
    source.require_bytes(total)
