"""FITS, with BSCALE and BZERO applied and the rows in the order that they are stored."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.io import fits

from store.formats.base import BLOCK_BYTES, Array, Spacing, Values, cut_short, spacing
from store.formats.source import Source


def read(source: Source) -> list[Array]:
    units = source.cleanup.enter_context(fits.open(source.open(), memmap=False))
    size, end = source.path.stat().st_size, 0
    arrays = []
    for index, unit in enumerate(units):
        source.require_members(index + 1)
        place = unit.fileinfo()
        end = place["datLoc"] + place["datSpan"]
        names = _names(index, unit)
        is_image = unit.is_image and unit.shape and not isinstance(unit, fits.GroupsHDU)
        if is_image:
            source.require_bytes(math.prod(unit.shape) * abs(unit.header["BITPIX"]) // 8)
        # Some cameras leave out the padding at the end, but then all of it.
        if end > size != place["datLoc"] + unit.size:
            raise cut_short(size, end)
        if is_image:
            arrays.append(_image(unit, names))
        elif isinstance(unit, fits.BinTableHDU | fits.TableHDU):
            source.require_bytes(unit.size)
            arrays += _columns(unit, names)
    # astropy stops without a word at an extension whose header is damaged.
    stream = source.open()
    stream.seek(end)
    if (rest := stream.read(len(b"XTENSION"))) and b"XTENSION".startswith(rest):
        raise ValueError(f"extension {len(units)} is damaged or cut short")
    return arrays


def _names(index: int, unit: Any) -> list[str]:
    names = [f"HDU{index}", str(index)]
    return [*names, unit.name, f"{unit.name},{unit.ver}"] if unit.name else names


def _image(unit: Any, names: list[str]) -> Array:
    shape = tuple(map(int, unit.shape))
    if 0 in shape:
        return Array.of(names[0], np.zeros(0))
    ndim = len(shape)
    spacings = [_spacing(unit.header, axis, signal=ndim == 1) for axis in range(ndim, 0, -1)]
    dtype = unit.section[(slice(0, 1),) * ndim].dtype

    def blocks() -> Iterator[Values]:
        rows = max(1, BLOCK_BYTES // (math.prod(shape[1:]) * dtype.itemsize))
        for start in range(0, shape[0], rows):
            yield unit.section[start : start + rows]

    axes = {2: "YX", 3: "ZYX"}.get(ndim, "")
    label = str(unit.header.get("BUNIT", ""))
    return Array(names[0], shape, dtype, blocks, axes, spacings, unit=label, aliases=names[1:])


def _spacing(header: Any, axis: int, *, signal: bool) -> Spacing | None:
    on_sky = str(header.get(f"CTYPE{axis}", "")).startswith(("RA", "DEC", "GLON", "GLAT"))
    unit = str(header.get(f"CUNIT{axis}", "deg" if on_sky else ""))
    try:
        column = _step_along(header, axis)
        step = math.hypot(*column)
        first = float(header.get(f"CRVAL{axis}", 0))
        first += (1 - float(header.get(f"CRPIX{axis}", 1))) * step
    except (KeyError, TypeError, ValueError, fits.VerifyError):
        return None
    if not signal:
        return spacing(abs(step), unit)
    return None if min(column) < 0 else spacing(step, unit, first)


def _step_along(header: Any, axis: int) -> list[float]:
    """How far one pixel along this axis moves in each world coordinate."""
    rows = {axis, 1, 2}
    forms = ("PC{}_{}", "PC{:03}{:03}")
    form = next((f for f in forms if any(f.format(r, c) in header for r in rows for c in rows)), "")
    by_cd = [float(header.get(f"CD{row}_{axis}", 0)) for row in rows]
    if not form:
        return by_cd if any(by_cd) else [float(header[f"CDELT{axis}"])]
    by_pc = [
        float(header.get(f"CDELT{row}", 1)) * float(header.get(form.format(row, axis), row == axis))
        for row in rows
    ]
    # A PC matrix that scales nothing is a leftover beside CD.
    return by_cd if any(by_cd) and math.isclose(math.hypot(*by_pc), 1) else by_pc


def _columns(unit: Any, names: list[str]) -> list[Array]:
    return [
        Array.of(
            f"{names[0]}/{column.name}",
            np.asarray(unit.data[column.name]),
            unit=str(column.unit or ""),
            aliases=[f"{name}/{column.name}" for name in names[1:]],
        )
        for column in unit.columns
    ]
