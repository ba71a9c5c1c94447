"""A pydicom plugin for JPEG, JPEG-LS and JPEG 2000, on the codecs that TIFF needs anyway.

The usual plugin for lossless JPEG is under the GPL.
"""

import imagecodecs
import numpy as np
from pydicom import uid
from pydicom.pixels import get_decoder
from pydicom.pixels.decoders.base import DecodeRunner

from store.formats.base import Values

PLUGIN = "imagecodecs"
_SYNTAXES = (
    *uid.JPEGTransferSyntaxes,
    *uid.JPEGLSTransferSyntaxes,
    uid.JPEG2000Lossless,
    uid.JPEG2000,
    uid.HTJ2KLossless,
    uid.HTJ2KLosslessRPCL,
    uid.HTJ2K,
)


def register() -> None:
    for syntax in _SYNTAXES:
        get_decoder(syntax).add_plugin(PLUGIN, (__name__, decode_frame.__name__))


def is_available(syntax: str) -> bool:
    return syntax in _SYNTAXES


def decode_frame(frame: bytes, runner: DecodeRunner) -> bytearray:
    values = _decode(frame, runner)
    if values.shape[:2] != (runner.rows, runner.columns):
        raise ValueError(f"a frame is {values.shape}, not {runner.rows}x{runner.columns}")
    if runner.samples_per_pixel > 1:
        runner.set_option("planar_configuration", 0)
    width = runner.bits_allocated // 8
    # Writable, because pydicom corrects the sign in place.
    return bytearray(values.astype(np.dtype(f"<{values.dtype.kind}{width}")).tobytes())


def _decode(frame: bytes, runner: DecodeRunner) -> Values:
    if runner.transfer_syntax in uid.JPEGLSTransferSyntaxes:
        return imagecodecs.jpegls_decode(frame)
    if runner.transfer_syntax not in uid.JPEGTransferSyntaxes:
        if runner.photometric_interpretation in ("YBR_ICT", "YBR_RCT"):
            runner.set_option("photometric_interpretation", "RGB")
        return imagecodecs.jpeg2k_decode(frame)
    if b"\xff\xd9" not in frame[-16:]:  # libjpeg would fill the rest with grey.
        raise ValueError("a frame is cut short")
    if runner.samples_per_pixel == 1:
        return imagecodecs.jpeg8_decode(frame)
    # The samples as stored: pydicom converts the colours, as the file's header says.
    return imagecodecs.jpeg8_decode(frame, colorspace="RGB", outcolorspace="RGB")
