"""BART's arrays: a header (.hdr) and its complex values (.cfl), zipped together."""

import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from store.formats.base import Array, Values, cut_short, raw_blocks
from store.formats.registry import read_head
from store.formats.source import Source

_COMPLEX = np.dtype("<c8")
_REMEDY = "zip the .hdr with its .cfl"


def read(source: Source) -> list[Array]:
    raise source.points_elsewhere("it is a BART header, without the values", _REMEDY)


def read_zipped(source: Source, headers: list[str], members: Mapping[str, Path]) -> list[Array]:
    arrays, used = [], set(headers)
    for header in headers:
        stem = header.rpartition(".")[0]
        if (values := f"{stem}.cfl") not in members:
            raise source.points_elsewhere(f"the zip lacks {values!r}", _REMEDY)
        used.add(values)
        arrays.append(_array(source, stem, members[header], members[values]))
    source.warn_of_skipped(sorted(members.keys() - used), "are no BART arrays")
    return arrays


def _array(source: Source, name: str, header: Path, path: Path) -> Array:
    """BART lists the fastest axis first, so reversing them gives (..., coil, z, y, x)."""
    sizes = list(map(int, read_head(header).splitlines()[1].split()))
    size, present = math.prod(sizes), path.stat().st_size
    source.require_bytes(declared := size * _COMPLEX.itemsize)
    if present < declared:
        raise cut_short(present, declared)
    if present > declared:
        raise ValueError(
            f"{name}.cfl is longer than its header says. Zip the two that belong together"
        )

    def blocks() -> Iterator[Values]:
        with path.open("rb") as stream:
            yield from raw_blocks(stream, 0, _COMPLEX, size)

    array = Array(name, tuple(n for n in sizes[::-1] if n != 1), _COMPLEX, blocks)
    if sizes[0] == 3 and size > 3 and not any(block.imag.any() for block in blocks()):
        points = array.load().real
        array = Array.of(name, points[..., 2 if points[..., 2].any() else 1 :: -1])
        source.warn(
            "trajectory_reordered",
            f"{name!r} is a trajectory. Its coordinates were put in the order of the picture's "
            "axes, and are still in cycles per field of view.",
        )
    array.aliases = [f"{name}.cfl", name.rpartition("/")[2]]
    return array
