"""MRC and CCP4 maps, as (section, row, column)."""

import math
from typing import Any

import mrcfile
import numpy as np
from mrcfile.utils import data_dtype_from_header, data_shape_from_header

from store.formats.base import Array, raw_blocks, spacing
from store.formats.source import Source

_IMOD_AT, _IMOD_STAMP = 152, 1146047817
_IMOD_SIGNED, _IMOD_HALF_BYTES = 1, 16
_FIRST_STANDARD = 20140


def read(source: Source) -> list[Array]:
    # Microscopes often write a wrong machine stamp, which `permissive` sees through.
    with mrcfile.open(source.path, header_only=True, permissive=True) as file:
        header = file.header
        sizes = {axis: file.voxel_size[axis.lower()] for axis in "XYZ"}
    shape = tuple(map(int, data_shape_from_header(header)))
    dtype = data_dtype_from_header(header)
    if dtype == np.int8:
        dtype = _byte_type(source, header)
    offset = header.nbytes + int(header.nsymbt)
    # Crystallographic maps may run along the cell's axes in another order.
    order = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    along = ["XYZ"[axis - 1] for axis in order] if sorted(order) == [1, 2, 3] else "ZYX"
    spacings = [None, *(spacing(str(sizes[axis]), "Å") for axis in along)]
    return [
        Array(
            "data",
            shape,
            dtype,
            lambda: raw_blocks(source.open(), offset, dtype, math.prod(shape)),
            "TZYX"[-len(shape) :],
            spacings[-len(shape) :],
        )
    ]


def _byte_type(source: Source, header: Any) -> np.dtype[Any]:
    """Bytes are signed by the standard of 2014. IMOD and older programs wrote them unsigned."""
    stamp, flags = np.frombuffer(header.tobytes(), header.dtype["mode"], 2, _IMOD_AT)
    if stamp == _IMOD_STAMP:
        if flags & _IMOD_HALF_BYTES:
            raise ValueError("it packs two 4-bit values in each byte. Unpack it with newstack")
        return np.dtype("i1" if flags & _IMOD_SIGNED else "u1")
    least, greatest = float(header.dmin), float(header.dmax)
    if least >= 0 and 127 < greatest <= 255:
        return np.dtype("u1")
    if least >= greatest and header.nversion < _FIRST_STANDARD:
        source.warn(
            "sign_guessed",
            "Nothing in it says whether its bytes are signed. They were read as -128 to 127. If "
            "bright parts look dark, save it with 16 bits.",
        )
    return np.dtype("i1")
