"""Zeiss CZI. Each scene is one array at full resolution, with its tiles put in their places."""

import math
import struct
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import imagecodecs
import numpy as np
from czifile import CziFile

from store.formats.base import Array, Values, cut_short
from store.formats.readers.czi_metadata import CziMetadata
from store.formats.series import image, selectable
from store.formats.source import Source

_JPEG, _LZW, _JPEG_XR, _ZSTD, _ZSTD_WITH_HEADER = 1, 2, 4, 5, 6
_SEGMENT = struct.Struct("<16sqq")


@dataclass(frozen=True)
class _Tile:
    """One subblock. Its ranges are in stored pixels, for each axis but the scene's."""

    entry: Any
    ranges: dict[str, range]
    zoom: float
    """The size of a stored pixel, in the file's units of X and Y."""

    @property
    def pixel(self) -> np.dtype[Any]:
        return np.dtype(str(self.entry.dtype).replace("F8", "c8"))


def read(source: Source) -> list[Array]:
    file = source.cleanup.enter_context(CziFile(source.open(), multifile=False))
    header = file.header
    lists = (header.directory_position, header.attachment_directory_position)
    _require_whole_from(source, max(*lists, header.metadata_position))
    if not header.directory_position:
        raise ValueError("it was not finished. Open it in ZEN, and save it again")
    if header.update_pending:
        source.warn("not_finished", "It was still open for writing, so planes may be missing.")
    entries = file.subblock_directory
    source.require_pages(len(entries))
    if header.file_part or any(entry.file_part for entry in entries):
        raise source.points_elsewhere("it is one of several parts", "export it from ZEN as one")
    _require_whole_from(source, max((entry.file_position for entry in entries), default=0))
    metadata = CziMetadata(source, file.metadata())
    scenes = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: entry.mosaic_index or 0):
        starts = {axis.dimension: axis.start for axis in entry.dimension_entries}
        scenes[starts.get("S", 0)].append(_tile(entry))
    arrays = [
        _scene(source, metadata.scene_name(index), _full_resolution(tiles), metadata)
        for index, tiles in sorted(scenes.items())
    ]
    return selectable(source, arrays, "scenes")


def _require_whole_from(source: Source, start: int) -> None:
    """A file is a chain of segments, each of which states its size."""
    size = source.path.stat().st_size
    with source.path.open("rb") as stream:
        while True:
            stream.seek(start)
            kind, room, used = _SEGMENT.unpack(
                stream.read(_SEGMENT.size).ljust(_SEGMENT.size, b"\0")
            )
            if not kind.startswith((b"ZISRAW", b"DELETED")) and start + _SEGMENT.size <= size:
                return
            if (end := start + _SEGMENT.size + (used or room)) > size:
                raise cut_short(size, end)
            if (start := start + _SEGMENT.size + max(room, 0)) >= size:
                return


def _tile(entry: Any) -> _Tile:
    axes = {axis.dimension: axis for axis in entry.dimension_entries}
    zoom = axes["X"].size / axes["X"].stored_size
    ranges = {}
    for name in [*(name for name in axes if name not in "SMYX"), "Y", "X"]:
        start = round(axes[name].start / zoom) if name in "YX" else axes[name].start
        ranges[name] = range(start, start + axes[name].stored_size)
    return _Tile(entry, ranges, zoom)


def _full_resolution(tiles: list[_Tile]) -> list[_Tile]:
    """Without the smaller copies that viewers zoom out with."""
    kept = [tile for tile in tiles if tile.zoom <= 1 and not tile.entry.pyramid_type]
    if not kept:
        finest = min(tile.zoom for tile in tiles)
        kept = [tile for tile in tiles if math.isclose(tile.zoom, finest, rel_tol=0.02)]
    if not all(math.isclose(tile.zoom, kept[0].zoom, rel_tol=0.02) for tile in kept):
        raise ValueError("its channels differ in pixel size. Export each from ZEN by itself")
    return kept


def _scene(source: Source, name: str, tiles: list[_Tile], metadata: CziMetadata) -> Array:
    extent = {
        axis: range(
            min(t.ranges[axis].start for t in tiles), max(t.ranges[axis].stop for t in tiles)
        )
        for axis in tiles[0].ranges
    }
    *outer, _, _ = extent
    colours = max(min(math.prod(tile.pixel.shape), 3) for tile in tiles)
    dtype = np.result_type(*{tile.pixel.base for tile in tiles})
    source.require_bytes(math.prod(map(len, extent.values())) * colours * dtype.itemsize)
    source.require_pages(math.prod(len(extent[axis]) for axis in outer))
    planes: dict[tuple[int, ...], list[_Tile]] = {
        at: [] for at in product(*(extent[axis] for axis in outer))
    }
    for tile in tiles:
        for at in product(*(tile.ranges[axis] for axis in outer)):
            planes[at].append(tile)
    layouts = {frozenset((t.ranges["Y"], t.ranges["X"]) for t in own) for own in planes.values()}
    if has_gaps := not all(_covers(layout, extent["Y"], extent["X"]) for layout in layouts):
        dtype = np.result_type(dtype, np.float32)
        source.warn(
            "not_acquired",
            "Its tiles leave gaps, or planes were never acquired. These count as not measured.",
        )

    def blocks() -> Iterator[Values]:
        decoded, values = None, np.zeros(0)
        for at, own in planes.items():
            shape = (len(extent["Y"]), len(extent["X"]), colours)
            plane = np.full(shape, np.nan if has_gaps else 0, dtype)
            for tile in own:
                if tile is not decoded:
                    decoded, values = tile, _decoded(tile)
                inside = tuple(tile.ranges[a].index(i) for a, i in zip(outer, at, strict=True))
                plane[tuple(_within(tile.ranges[a], extent[a]) for a in "YX")] = values[inside]
            yield plane

    sizes = [*((axis, len(along)) for axis, along in extent.items()), ("S", colours)]
    channels = metadata.channels(extent.get("C", range(1)))
    return image(name, sizes, dtype, blocks, metadata.spacings(tiles[0].zoom), channels)


def _within(part: range, whole: range) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)


def _covers(layout: frozenset[tuple[range, range]], rows: range, columns: range) -> bool:
    covered = np.zeros((len(rows), len(columns)), bool)
    for down, across in layout:
        covered[_within(down, rows), _within(across, columns)] = True
    return bool(covered.all())


def _decoded(tile: _Tile) -> Values:
    """As (..., Y, X, colour). czifile's own decoding knows no Zstandard."""
    block, pixel = tile.entry.data_segment(), tile.pixel
    if (block.start, block.stored_shape) != (tile.entry.start, tile.entry.stored_shape):
        raise ValueError("it is damaged: its directory does not match its subblocks")
    if len(data := block.data(raw=True)) < block.data_size:
        raise cut_short(len(data), block.data_size)
    compression = tile.entry.compression
    values: Values
    if is_rgb := compression in (_JPEG, _JPEG_XR):
        values = (imagecodecs.jpeg8_decode if compression == _JPEG else imagecodecs.jpegxr_decode)(
            data
        )
    else:
        values = np.frombuffer(_unpacked(data, compression), pixel.base)
    values = values.reshape(*map(len, tile.ranges.values()), math.prod(pixel.shape))[..., :3]
    return values if is_rgb else values[..., ::-1]


def _unpacked(data: bytes, compression: int) -> bytes:
    if compression == _ZSTD_WITH_HEADER:
        header, data = data[: data[0]], bytes(imagecodecs.zstd_decode(data[data[0] :]))
        is_split = header[1:2] == b"\x01" and header[2] & 1  # All low bytes, then all high ones.
        return np.frombuffer(data, np.uint8).reshape(2, -1).T.tobytes() if is_split else data
    if compression == _ZSTD:
        return bytes(imagecodecs.zstd_decode(data))
    if compression == _LZW:
        return bytes(imagecodecs.lzw_decode(data))
    if compression:
        raise ValueError(f"its compression ({compression}) is not known. Save it uncompressed")
    return data
