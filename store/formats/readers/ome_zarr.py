"""A zipped OME-Zarr. Each image is one array, at full resolution. Plain Zarr gives its arrays."""

import asyncio
import json
import math
import posixpath
import shutil
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import zarr
from zarr.storage import StorePath, ZipStore

from store.formats.base import Array, Values, slabs, spacing
from store.formats.names import natural_key
from store.formats.optics import channel, color_named
from store.formats.registry import ZARR_METADATA
from store.formats.series import image, selectable
from store.formats.source import Source

Json = dict[str, Any]

_MAX_METADATA_BYTES = 16 << 20
_CHUNK_COST = 15
"""A chunk takes as long as this many of HDF5's, even one that is absent."""
# A file names its codecs, and one that the library knows, pickle, would run code.
_CODECS = {"blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd", "delta", "shuffle", "bytes"}
_CODECS |= {"adler32", "crc32", "crc32c", "fletcher32", "transpose", "sharding_indexed"}


def read(source: Source) -> list[Array]:
    folder = _Folder(source)
    images = {
        path: attributes
        for path, attributes in folder.attributes.items()
        if "multiscales" in attributes and "labels" not in path.split("/")[-2:]
    }
    if not images:
        return [
            folder.array(path, path.removeprefix(folder.root).strip("/") or "data")
            for path, about in folder.arrays.items()
            if about.get("dtype", about.get("data_type")) not in ("|O", "string")
        ]
    return selectable(source, [_image(source, folder, *item) for item in images.items()], "images")


class _Folder:
    """The zip's groups and arrays, by their paths in it."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.attributes: dict[str, Json] = {}
        self.arrays: dict[str, Json] = {}
        self._chunks: Counter[str] = Counter()
        with zipfile.ZipFile(zipped := _with_slashes(source)) as archive:
            files = [entry for entry in archive.infolist() if not entry.is_dir()]
            for entry in sorted(files, key=lambda entry: natural_key(entry.filename)):
                if ZARR_METADATA.search(entry.filename):
                    self._note(archive, entry)
        for entry in files:
            path = entry.filename
            while path and not ZARR_METADATA.search(entry.filename) and path not in self.arrays:
                path = path.rpartition("/")[0]
            self._chunks[path] += 1
        self.root = min([*self.attributes, *self.arrays], key=len)
        self._store = asyncio.run(ZipStore.open(zipped, mode="r"))
        source.cleanup.callback(self._store.close)

    def _note(self, archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> None:
        if entry.file_size > _MAX_METADATA_BYTES:
            raise ValueError(f"{entry.filename!r} is too large for a description")
        path, _, name = entry.filename.rpartition("/")
        try:
            document = json.loads(archive.read(entry))
        except ValueError:
            raise ValueError(f"{entry.filename!r} is damaged") from None
        if name == ".zarray" or document.get("node_type") == "array":
            self.arrays[path] = document
        elif name == ".zgroup":
            self.attributes.setdefault(path, {})
        else:
            attributes = document if name == ".zattrs" else document.get("attributes", {})
            self.attributes[path] = attributes.get("ome", attributes)

    def array(self, path: str, name: str) -> Array:
        if path not in self.arrays:
            raise ValueError(f"the array {path!r} is missing. Zip the whole folder")
        _require_known_codecs(self.arrays[path])
        stored = zarr.Array.from_dict(StorePath(self._store, path), self.arrays[path])
        chunk = stored.shards or stored.chunks
        self._source.require_bytes(math.prod(chunk) * stored.dtype.itemsize)
        expected = _chunk_count(stored.shape, chunk)
        present = 0 if stored.shards else self._chunks[path]
        self._source.require_bytes(stored.nbytes)
        absent = _chunk_count(stored.shape, stored.chunks) - present
        self._source.require_pieces(path, absent * _CHUNK_COST, stored.nbytes)
        if self._chunks[path] < expected:
            self._source.warn(
                "unwritten_data",
                f"{expected - self._chunks[path]} of the {expected} chunks of {path!r} are absent, "
                f"and read as {stored.fill_value}. Zarr leaves out those that hold nothing else.",
            )
        return Array(name, stored.shape, stored.dtype, lambda: _blocks(stored))


def _chunk_count(shape: tuple[int, ...], chunk: tuple[int, ...]) -> int:
    return math.prod(-(-size // n) for size, n in zip(shape, chunk, strict=True))


def _with_slashes(source: Source) -> Path:
    """The zip, within the limits; or a copy, if a tool on Windows parted folders by backslashes."""
    with zipfile.ZipFile(source.path) as archive:
        files = [entry for entry in archive.infolist() if not entry.is_dir()]
        source.require_members(len(files))
        source.require_bytes(sum(entry.file_size for entry in files))
        if not any("\\" in entry.filename for entry in files):
            return source.path
        folder = source.cleanup.enter_context(tempfile.TemporaryDirectory(dir=source.path.parent))
        with zipfile.ZipFile(path := Path(folder) / "copy.zip", "w") as copy:
            for entry in files:
                name = entry.filename.replace("\\", "/")
                with archive.open(entry) as packed, copy.open(name, "w", force_zip64=True) as out:
                    shutil.copyfileobj(packed, out)
    return path


def _require_known_codecs(document: Json) -> None:
    listed = [document.get("compressor"), *(document.get("filters") or ())]
    for codec in filter(
        None, [*listed, *document.get("codecs", ()), *document.get("index_codecs", ())]
    ):
        name = codec if isinstance(codec, str) else codec.get("id") or codec.get("name")
        named = (
            {name} if isinstance(codec, str) else {codec.get("id", name), codec.get("name", name)}
        )
        if unknown := {str(one).removeprefix("numcodecs.") for one in named} - _CODECS:
            raise ValueError(f"its codec {unknown.pop()!r} is not read. Save it with blosc or zstd")
        if isinstance(codec, dict):
            _require_known_codecs(codec.get("configuration", {}))


def _blocks(stored: Any, at: tuple[int, ...] = ()) -> Iterator[Values]:
    """Whole chunks, so that none is decompressed twice, and as few at a time as that allows."""
    if len(stored.shape) - len(at) <= 2:
        yield from slabs(stored[at]) if at or not stored.shape else slabs(stored, stored.chunks[0])
        return
    step = stored.chunks[len(at)]
    for start in range(0, stored.shape[len(at)], step):
        if step == 1:
            yield from _blocks(stored, (*at, start))
        else:
            yield stored[(*at, slice(start, start + step))]


def _image(source: Source, folder: _Folder, path: str, attributes: Json) -> Array:
    pyramid = attributes["multiscales"][0]
    finest = pyramid["datasets"][0]
    if (
        "://" in finest["path"]
        or finest["path"].startswith("/")
        or ".." in finest["path"].split("/")
    ):
        raise source.points_elsewhere(f"its pixels are at {finest['path']!r}", "write it anew")
    stored = folder.array(posixpath.normpath(posixpath.join(path, finest["path"])), "")
    ndim = len(stored.shape)
    listed = pyramid.get("axes") or pyramid.get("coordinateSystems", [{}])[0].get("axes")
    axes = [{"name": a} if isinstance(a, str) else a for a in listed or "tczyx"[-ndim:]]
    letters = [
        {"channel": "C", "time": "T"}.get(a.get("type", ""), a["name"].upper()) for a in axes
    ]
    scales = [
        step["scale"]
        for owner in (finest, pyramid)
        for step in owner.get("coordinateTransformations") or ()
        if "scale" in step
    ]
    spacings = {
        letter: spacing(math.prod(s[i] for s in scales), axis["unit"])
        for i, (letter, axis) in enumerate(zip(letters, axes, strict=True))
        if scales and axis.get("unit")
    }
    channels = [
        channel(one.get("label"), color=color_named(one.get("color")))
        for one in attributes.get("omero", {}).get("channels", ())
    ]
    name = path.removeprefix(folder.root).strip("/")
    sizes = list(zip(letters, stored.shape, strict=True))
    return image(name, sizes, stored.dtype, stored.blocks, spacings, channels)
