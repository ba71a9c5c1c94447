"""Small files that declare a great many chunks, tiles, pages or members."""

import json
import struct
import zlib
from functools import partial

import numpy as np

from tests.formats import samples


def zarr(side, arrays=1):
    about = {"zarr_format": 2, "shape": [side, side], "chunks": [1, 1], "dtype": "|u1"}
    about |= {"compressor": None, "fill_value": 0, "filters": None, "order": "C"}
    return samples.zipped({f"{n}/.zarray": json.dumps(about) for n in range(arrays)})


def sharded_zarr(side):
    """One shard that is there, and whose index says that all its chunks are absent."""
    plain = [{"name": "bytes", "configuration": {"endian": "little"}}]
    inner = {"chunk_shape": [1, 1], "codecs": plain, "index_codecs": plain}
    about = {"zarr_format": 3, "node_type": "array", "shape": [side, side], "data_type": "uint8"}
    about |= {
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [side, side]}},
        "chunk_key_encoding": {"name": "default"},
        "codecs": [{"name": "sharding_indexed", "configuration": inner}],
        "fill_value": 0,
    }
    return samples.zipped({"zarr.json": json.dumps(about), "c/0/0": b"\xff" * 16 * side**2})


def hdf5(side, arrays=1):
    def fill(file):
        for name in range(arrays):
            file.create_dataset(str(name), (side, side), "u1", chunks=(1, 1))[0, 0] = 1

    return samples.hdf5(fill)


def _directory(tags, following):
    entries = b"".join(struct.pack("<HHII", tag, 4, *entry) for tag, entry in sorted(tags.items()))
    return struct.pack("<H", len(tags)) + entries + struct.pack("<I", following)


def tiff_tiles(side, pages=1):
    """All tiles of all pages are the same few bytes."""
    tile, count = zlib.compress(bytes(256)).ljust(32, b"\0"), (side // 16) ** 2
    lists = np.repeat(np.array([8, len(tile)], "<u4"), count).tobytes()
    tags = {tag: (1, n) for tag, n in {256: side, 257: side, 258: 8, 259: 8, 262: 1}.items()}
    tags |= {322: (1, 16), 323: (1, 16), 324: (count, 40), 325: (count, 40 + 4 * count)}
    return _tiff(tile + lists, tags, pages)


def tiff_pages(count):
    values = {256: 1, 257: 1, 258: 8, 262: 1, 273: 8, 279: 1}
    return _tiff(bytes(2), {tag: (1, value) for tag, value in values.items()}, count)


def _tiff(data, tags, pages):
    first, size = 8 + len(data), len(page := _directory(tags, 0))
    following = [*range(first + size, first + pages * size, size), 0]
    listed = b"".join(page[:-4] + struct.pack("<I", place) for place in following)
    return b"II*\0" + struct.pack("<I", first) + data + listed


def ome_planes(count):
    content = samples.ome_tiff(np.ones((1, 4, 4), "u1"), [""], pixels=" " * 12)
    return content.replace(
        b'SizeT="1" SizeC="1"' + b" " * 12, b'SizeC="1" SizeT="%010d"   ' % count
    )


def zip_members(count, suffix):
    """Every entry of its directory leads to the one file that it holds."""
    one = samples.zipped({f"0000000{suffix}": samples.npy(np.ones((2, 2)))})
    start, end = one.index(b"PK\x01\x02"), one.index(b"PK\x05\x06")
    listed = b"".join(one[start:end].replace(b"0000000", b"%07d" % n) for n in range(count))
    return (
        one[:start] + listed + struct.pack("<4s4H2IH", b"PK\5\6", 0, 0, 1, 1, len(listed), start, 0)
    )


TOO_MANY = {
    "zarr chunks": (partial(zarr, 1000), "too_many_pages"),
    "fewer zarr chunks": (partial(zarr, 400), "too_many_pages"),
    "zarr chunks in many arrays": (partial(zarr, 50, 100), "too_many_pages"),
    "zarr chunks in a shard": (partial(sharded_zarr, 500), "too_many_pages"),
    "hdf5 chunks": (partial(hdf5, 3000), "too_many_pages"),
    "hdf5 chunks in many arrays": (partial(hdf5, 400, 20), "too_many_pages"),
    "hdf5 chunks in many files": (
        lambda: samples.zipped({f"{n}.h5": hdf5(400) for n in range(20)}),
        "too_many_pages",
    ),
    "tiff tiles": (partial(tiff_tiles, 1600, 90), "too_many_pages"),
    "tiff pages": (partial(tiff_pages, 200_001), "too_many_pages"),
    "ome planes": (partial(ome_planes, 100_000_000), "too_many_pages"),
    "zip members": (partial(zip_members, 60_000, ".tif"), "too_many_members"),
    "npz members": (partial(zip_members, 60_000, ".npy"), "too_many_members"),
    "roi members": (partial(zip_members, 60_000, ".roi"), "too_many_members"),
}
