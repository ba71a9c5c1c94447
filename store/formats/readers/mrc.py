"""MRC and CCP4 maps, as (section, row, column)."""

import math

import mrcfile
from mrcfile.utils import data_dtype_from_header, data_shape_from_header

from store.formats.base import Array, raw_blocks, spacing
from store.formats.source import Source


def read(source: Source) -> list[Array]:
    # Microscopes often write a wrong machine stamp, which `permissive` sees through.
    with mrcfile.open(source.path, header_only=True, permissive=True) as file:
        header = file.header
        sizes = {axis: file.voxel_size[axis.lower()] for axis in "XYZ"}
    shape = tuple(map(int, data_shape_from_header(header)))
    dtype = data_dtype_from_header(header)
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
