"""Olympus OIR: blocks of XML and of pixels, which an index at the end lists.

The library oirfile needs Python 3.12.
"""

import math
import re
import struct
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import BinaryIO

import numpy as np

from store.formats.base import Array, Values, cut_short
from store.formats.readers.oir_metadata import OirMetadata
from store.formats.series import image
from store.formats.source import Source

_HEADER, _BLOCK = struct.Struct("<32xQQ"), struct.Struct("<II")
_METADATA, _FRAME, _NAME, _PIXELS = 0, 1, 3, 4
_PIECE = re.compile(rb"((?:_?[tlz][0-9]{1,9})*)(?:_\d+_\d+)?_([0-9a-f-]+)_([0-9]{1,9})")
"""Such as z001t002_0_1_CHANNEL_0. A preview's name starts with REF."""
_INDEX = re.compile(r"([TLZ])([0-9]+)")
_TYPES = {1: "u1", 2: "<u2", 4: "<f4"}
_NAME_AT, _LONGEST_NAME = 12, 200

Place = tuple[int, int, str, int]
"""The time, the wavelength, the channel and the depth."""


def read(source: Source) -> list[Array]:
    stream, metadata = source.open(), OirMetadata()
    planes: defaultdict[Place, list[tuple[int, int, int]]] = defaultdict(list)
    name = b""
    for kind, start, size in _blocks(source, stream):
        if kind == _NAME:
            content = stream.read(min(size, _LONGEST_NAME))
            name = content[_NAME_AT:][: int.from_bytes(content[8:_NAME_AT], "little")]
        elif kind == _PIXELS and not name.startswith(b"REF"):
            if not (found := _PIECE.fullmatch(name)):
                raise ValueError(f"it is damaged, or holds planes of an unknown kind ({name!r})")
            at = {axis: int(n) for axis, n in _INDEX.findall(found[1].decode().upper())}
            place = (at.get("T", 0), at.get("L", 0), found[2].decode(), at.get("Z", 0))
            planes[place].append((int(found[3]), start, size))
        elif kind == _FRAME:
            metadata.add_frame(stream.read(size))
        elif kind == _METADATA:
            metadata.add_settings(stream.read(size))
    if not planes or metadata.frame is None:
        how = "it is a later part of a recording, or has no planes"
        raise source.points_elsewhere(how, "open the .oir in Fiji, and save it as one OME-TIFF")
    return [_image(source, stream, planes, metadata)]


def _blocks(source: Source, stream: BinaryIO) -> Iterator[tuple[int, int, int]]:
    """The kind, start and size of each, with the stream at its start."""
    declared, index_at = _HEADER.unpack(stream.read(_HEADER.size).ljust(_HEADER.size, b"\xff"))
    if (present := source.path.stat().st_size) < declared:
        raise cut_short(present, declared)
    stream.seek(min(index_at, present))
    if stream.read(4) != b"\xff" * 4:
        raise ValueError("it is damaged, or was not finished. Copy it again")
    count = max(0, declared - index_at - 4) // 8
    source.require_pieces("", count, 0)
    for offset in np.frombuffer(stream.read(8 * count), "<u8").tolist():
        if not 0 < offset < declared:
            return
        stream.seek(offset)
        size, kind = _BLOCK.unpack(stream.read(_BLOCK.size))
        if offset + _BLOCK.size + size > present:
            raise ValueError("it is damaged: a block runs past its end")
        yield kind, offset + _BLOCK.size, size


def _image(
    source: Source,
    stream: BinaryIO,
    planes: dict[Place, list[tuple[int, int, int]]],
    metadata: OirMetadata,
) -> Array:
    height, width, depth = (metadata.frame_size(key) for key in ("height", "width", "depth"))
    if depth not in _TYPES or min(height, width) < 1:
        raise ValueError(f"its frames of {height}x{width} samples of {depth} bytes are not read")
    stored = np.dtype(_TYPES[depth])
    lengths = {sum(size for *_, size in pieces) // depth for pieces in planes.values()}
    rows = max(height, max(lengths) // width)  # A line scan has all its lines in one plane.
    times, wavelengths, ids, depths = zip(*planes, strict=True)
    channels = metadata.in_order(set(ids))
    spans = [range(min(along), max(along) + 1) for along in (times, wavelengths, depths)]
    sizes = [*zip("TLCZ", map(len, (*spans[:2], channels, spans[2])), strict=True)]
    source.require_pages(count := math.prod(size for _, size in sizes))
    has_gaps = len(planes) < count or min(lengths) < rows * width
    dtype = np.result_type(stored, np.float32) if has_gaps else stored
    is_line_scan = len(spans[0]) == 1 and metadata.planned("T") == rows > 1
    is_short = any(metadata.planned(axis) > size for axis, size in sizes[is_line_scan:])
    if has_gaps or is_short:
        source.warn(
            "not_acquired",
            "It has fewer planes than were planned: it was stopped, or goes on in further files. "
            "Gaps count as not measured.",
        )

    def blocks() -> Iterator[Values]:
        for place in product(spans[0], spans[1], channels, spans[2]):
            content = bytearray()
            for _, start, size in sorted(planes.get(place, ())):
                stream.seek(start)
                content += stream.read(size)
            values = np.frombuffer(content, stored, min(len(content) // depth, rows * width))
            yield values
            if gap := rows * width - len(values):
                yield np.full(gap, np.nan, dtype)

    steps = metadata.spacings(math.prod(size for axis, size in sizes if axis in "LZ"))
    sizes += [("T" if is_line_scan else "Y", rows), ("X", width)]
    return image("data", sizes, dtype, blocks, steps, list(map(metadata.channel, channels)))
