"""NIfTI-1 and NIfTI-2, scaled, in the file's own order of axes: x, y, z, t."""

import math
from collections.abc import Iterator
from typing import IO

import numpy as np
from nibabel import imageglobals
from nibabel.nifti1 import Nifti1Header
from nibabel.nifti2 import Nifti2Header

from store.formats.base import Array, Values, raw_blocks, spacing
from store.formats.source import Source

imageglobals.logger.disabled = True  # It would remark on odd headers in the service's log.
_UNITS = {"meter": "m", "micron": "um", "sec": "s", "msec": "ms", "usec": "us", "unknown": ""}


def read(source: Source) -> list[Array]:
    return read_stream(source, source.open())


def read_stream(source: Source, stream: IO[bytes]) -> list[Array]:
    head = stream.read(Nifti2Header.sizeof_hdr)
    kind = Nifti2Header if head[4:7] in (b"n+2", b"ni2") else Nifti1Header
    header = kind(head[: kind.sizeof_hdr])  # type: ignore[no-untyped-call]
    if header["magic"].item() == kind.pair_magic:
        raise source.points_elsewhere("its values are in an .img file", "convert it to one .nii")
    shape, stored = tuple(map(int, header.get_data_shape())), header.get_data_dtype()
    if stored.names:
        raise ValueError("it holds colours. Save each channel as a volume")
    slope, intercept = header.get_slope_inter()
    scaled = slope is not None and (slope, intercept) != (1, 0)
    dtype = np.result_type(stored, float) if scaled else stored
    offset = max(header.get_data_offset(), kind.single_vox_offset)

    def blocks() -> Iterator[Values]:
        for block in raw_blocks(stream, offset, stored, math.prod(shape)):
            yield block.astype(dtype) * slope + intercept if scaled else block
        stream.read(1)  # A gzip stream checks its sum on reaching the end.

    length, time = (_UNITS.get(unit, unit) for unit in header.get_xyzt_units())
    units = [length] * 3 + [time] + [""] * 3
    spacings = [
        spacing(str(step), unit) if unit else None
        for step, unit in zip(header.get_zooms(), units, strict=False)
    ]
    return [Array("data", shape, dtype, blocks, "XYZTCQQ"[: len(shape)], spacings, order="F")]
