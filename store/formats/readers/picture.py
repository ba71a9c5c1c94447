"""JPEG and BMP, through Pillow."""

import numpy as np
from PIL import Image, UnidentifiedImageError

from store.formats.base import Array
from store.formats.readers.png import from_palette
from store.formats.source import Source

Image.MAX_IMAGE_PIXELS = None  # Our own limits hold instead.
_ORIENTATION = 0x0112


def read(source: Source) -> list[Array]:
    try:
        image = Image.open(source.open(), formats=("JPEG", "BMP"))
    except UnidentifiedImageError:
        raise ValueError("its header is damaged, or it has more than 8 bits. Save TIFF") from None
    channels = len(image.getbands())
    source.require_bytes(image.height * image.width * channels)
    if image.mode == "P":
        return [from_palette(source, np.asarray(image.convert("RGB")))]
    if image.getexif().get(_ORIENTATION, 1) != 1:
        source.warn(
            "orientation_ignored",
            "Viewers may show this picture turned. It was read as the sensor recorded it.",
        )
    shape = (image.height, image.width, channels)[: 2 + (channels > 1)]
    if image.mode == "1":  # Pillow keeps True as the byte 255.
        return [Array.of("data", np.asarray(image.convert("L")) > 0, "YX")]
    axes = "YXS"[: len(shape)]
    return [Array("data", shape, np.dtype(np.uint8), lambda: [np.asarray(image)], axes)]
