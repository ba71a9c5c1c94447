"""PNG, through libpng: Pillow would cut 16-bit colour down to 8 bits."""

import struct

import imagecodecs
import numpy as np

from store.formats.base import Array, Values
from store.formats.source import Source

_GREY, _RGB, _PALETTE = 0, 2, 3
_END = b"IEND\xaeB`\x82"
_CHANNELS = {_GREY: 1, _RGB: 3, _PALETTE: 3, 4: 2, 6: 4}


def read(source: Source) -> list[Array]:
    content = source.path.read_bytes()
    width, height, depth, colour = struct.unpack_from(">IIBB", content, 16)
    channels = _CHANNELS[colour]
    dtype = np.dtype(np.uint16 if depth == 16 else np.uint8)
    source.require_bytes(height * width * channels * dtype.itemsize)
    if content.rfind(_END) < 0:
        raise ValueError("it is cut short. Copy it again")
    if b"acTL" in content[: content.find(b"IDAT")]:
        source.warn("first_frame_only", "The PNG is animated; only its first frame was read.")

    def decode() -> Values:
        # libpng turns a "transparent value" into a channel that the file does not hold.
        values: Values = np.atleast_3d(imagecodecs.png_decode(content))[..., :channels]
        if colour == _GREY and depth < 8:
            values = values // (255 // (2**depth - 1))
        return values

    if colour == _PALETTE:
        return [from_palette(source, decode())]
    shape = (height, width, channels) if channels > 1 else (height, width)
    return [Array("data", shape, dtype, lambda: [decode()], "YXS"[: len(shape)])]


def from_palette(source: Source, colours: Values) -> Array:
    """Compressors reorder a palette at will, so only the colours have a meaning."""
    source.warn("palette_applied", "The picture has a palette; its colours were read.")
    if (colours == colours[..., :1]).all():
        return Array.of("data", colours[..., 0], "YX")
    return Array.of("data", colours, "YXS")
