"""Small files whose headers declare huge arrays."""

import io
import struct
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from typing import Any

import h5py
import nibabel
import numpy as np
import pydicom
import scipy.io
import tifffile
from astropy.io import fits
from PIL import Image

_TINY = np.zeros((7, 11), np.uint8)
_SIDE = 1 << 20


def _written(write: Callable[[Any], object]) -> bytes:
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def _huge_npy() -> bytes:
    header = {"descr": "<f8", "fortran_order": False, "shape": (_SIDE, _SIDE)}
    return _written(lambda stream: np.lib.format.write_array_header_1_0(stream, header))


def _huge_zip(name: str, content: Callable[[], bytes]) -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(name, content())
    return stream.getvalue()


def _huge_tiff() -> bytes:
    stream = io.BytesIO(_written(lambda out: tifffile.imwrite(out, _TINY, metadata=None)))
    with tifffile.TiffFile(stream) as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages.first.tags[tag].overwrite(_SIDE)
    return stream.getvalue()


def _huge_png() -> bytes:
    content = _written(lambda stream: Image.fromarray(_TINY).save(stream, "PNG"))
    header = b"IHDR" + struct.pack(">II", _SIDE, _SIDE) + content[24:29]
    return content[:12] + header + struct.pack(">I", zlib.crc32(header)) + content[33:]


def _huge_picture(kind: str, layout: str, side: int) -> bytes:
    content = _written(lambda stream: Image.fromarray(_TINY).save(stream, kind))
    sizes = _TINY.shape if kind == "JPEG" else _TINY.shape[::-1]
    return content.replace(struct.pack(layout, *sizes), struct.pack(layout, side, side), 1)


def _huge_mat() -> bytes:
    content = _written(lambda stream: scipy.io.savemat(stream, {"a": _TINY}))
    return content.replace(struct.pack("<ii", *_TINY.shape), struct.pack("<ii", _SIDE, _SIDE), 1)


def _huge_hdf5() -> bytes:
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        file.create_dataset("data", (_SIDE, _SIDE), "f4", chunks=(64, 64))
    return stream.getvalue()


def _huge_dicom() -> bytes:
    header = pydicom.Dataset()
    header.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    header.set_pixel_data(_TINY, "MONOCHROME2", 8)
    header.Rows = header.Columns = header.NumberOfFrames = 60_000
    return _written(lambda stream: header.save_as(stream, enforce_file_format=True))


def _huge_nifti() -> bytes:
    header = nibabel.Nifti1Header()
    header.set_data_shape((30_000,) * 3)
    return _written(header.write_to)


def _huge_mrc() -> bytes:
    return (struct.pack("<4i", *(30_000,) * 3, 2).ljust(208, b"\0") + b"MAP DD").ljust(1024, b"\0")


def _huge_fits() -> bytes:
    header = fits.PrimaryHDU(_TINY).header
    header.update(NAXIS1=_SIDE, NAXIS2=_SIDE)
    return str(header.tostring()).encode()


def _huge_workbook() -> bytes:
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        archive.writestr("xl/worksheets/sheet1.xml", '<worksheet><dimension ref="A1:XFD1048576"/>')
    return stream.getvalue()


HUGE_HEADERS: dict[str, Callable[[], bytes]] = {
    "npy": _huge_npy,
    "npz": partial(_huge_zip, "arr_0.npy", _huge_npy),
    "tiff": _huge_tiff,
    "zip": partial(_huge_zip, "frame.tif", _huge_tiff),
    "png": _huge_png,
    "jpeg": partial(_huge_picture, "JPEG", ">HH", 65_000),
    "bmp": partial(_huge_picture, "BMP", "<ii", _SIDE),
    "pgm": lambda: f"P5 {_SIDE} {_SIDE} 255\n".encode(),
    "mat": _huge_mat,
    "hdf5": _huge_hdf5,
    "dicom": _huge_dicom,
    "nifti": _huge_nifti,
    "mrc": _huge_mrc,
    "fits": _huge_fits,
    "xlsx": _huge_workbook,
}
