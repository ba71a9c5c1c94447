"""Gatan DigitalMicrograph 3 and 4. Each image but the thumbnail is one array."""

import math
from collections.abc import Iterator

import numpy as np

from store.formats.base import Array, Spacing, Values, raw_blocks, spacing
from store.formats.readers.dm_tags import TagFile, Tags
from store.formats.series import selectable
from store.formats.source import Source

_COLOUR = "4u1"
_TYPES = {1: "i2", 2: "f4", 3: "c8", 6: "u1", 7: "i4", 8: _COLOUR, 9: "i1", 10: "u2", 11: "u4"}
_TYPES |= {12: "f8", 13: "c16", 14: "u1", 23: _COLOUR, 39: "i8", 40: "u8"}
_THUMBNAIL = 23
_ENERGIES = ("eV", "keV", "meV")


def read(source: Source) -> list[Array]:
    file = TagFile(source.open(), source.path.stat().st_size)
    thumbnails = {str(one.get("ImageIndex")) for one in file.root.get("Thumbnails", {}).values()}
    images = [tags for key, tags in file.root.get("ImageList", {}).items() if key not in thumbnails]
    if not thumbnails and len(images) > 1 and images[0]["ImageData"]["DataType"] == _THUMBNAIL:
        del images[0]
    return selectable(source, [_image(source, file, tags) for tags in images], "images")


def _image(source: Source, file: TagFile, tags: Tags) -> Array:
    about = tags["ImageData"]
    if about["DataType"] not in _TYPES:
        raise ValueError(
            f"its data type ({about['DataType']}) is not read. Convert it to real or complex"
        )
    pixel = np.dtype(_TYPES[about["DataType"]])
    dtype = pixel.base.newbyteorder("<" if file.byte_order == "<" else ">")
    shape = tuple(about["Dimensions"].values())[::-1]
    offset, nbytes = about["Data"]
    source.require_bytes(math.prod(shape) * pixel.itemsize)
    if nbytes != math.prod(shape) * pixel.itemsize:
        raise ValueError(f"its data do not fit the shape {shape} that it declares")

    def blocks() -> Iterator[Values]:
        for block in raw_blocks(source.open(), offset, dtype, nbytes // dtype.itemsize):
            yield block.reshape(-1, 4)[:, 2::-1] if pixel.shape else block  # From BGRA.

    scales = about.get("Calibrations", {}).get("Dimension", {})
    spectral = _spectral_axis(file, tags, len(shape))
    spacings = [
        _spacing(file, scales.get(str(len(shape) - 1 - axis), {}), is_spectral=axis == spectral)
        for axis in range(len(shape))
    ]
    axes = _axes(spacings, spectral)
    if pixel.shape:
        shape, axes, spacings = (*shape, 3), axes and f"{axes}S", [*spacings, None]
    return Array(file.text(tags.get("Name")), shape, dtype, blocks, axes, spacings)


def _spectral_axis(file: TagFile, tags: Tags, ndim: int) -> int | None:
    """Wavelengths come in the unit of a length, so only the file's note tells them from one."""
    kind = file.text(tags.get("ImageTags", {}).get("Meta Data", {}).get("Format"))
    return {1: 0, 2: 1, 3: 0}.get(ndim) if ndim == 1 or kind.startswith("Spectrum") else None


def _spacing(file: TagFile, scale: Tags, *, is_spectral: bool) -> Spacing | None:
    if not (unit := file.text(scale.get("Units"))):
        return None
    step = float(str(np.float32(scale.get("Scale", 0))))
    has_origin = is_spectral or unit in _ENERGIES
    return spacing(step, unit, -scale.get("Origin", 0) * step if has_origin else 0)


def _axes(spacings: list[Spacing | None], spectral: int | None) -> str:
    """A spectrum image has its energy first, and 4D-STEM its scan before its pattern."""
    unit = spacings[0]["unit"] if spacings and spacings[0] else ""
    if len(spacings) == 3 and (spectral == 0 or unit in _ENERGIES):
        return "EYX"
    return {1: "X", 2: "YX", 3: "ZYX", 4: "JIYX"}.get(len(spacings), "")
