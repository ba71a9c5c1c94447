"""Files of every format, written by each field's own library."""

import gzip
import io
import tempfile
import zipfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import h5py
import imagecodecs
import mrcfile
import nibabel
import numpy as np
import openpyxl
import pydicom
import scipy.io
import scipy.sparse
import tifffile
from astropy.io import fits
from PIL import Image
from pydicom import uid
from pydicom.encaps import encapsulate


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def npy(values):
    return written(lambda stream: np.save(stream, values))


def tiff(values, **options):
    options.setdefault("photometric", "minisblack")
    return written(lambda stream: tifffile.imwrite(stream, values, **options))


def ome_tiff(values, channels, instrument="", pixels=""):
    """`values` is (C, Z, Y, X), or one channel's (Z, Y, X). The rest are pieces of OME's XML."""
    depth, height, width = values.shape[-3:]
    listed = "".join(f'<Channel SamplesPerPixel="1" {one}/>' for one in channels)
    description = (
        '<?xml version="1.0" encoding="UTF-8"?>'
        '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        f'<Instrument>{instrument}</Instrument><Image><Pixels DimensionOrder="XYZCT" '
        f'Type="{values.dtype}" SizeX="{width}" SizeY="{height}" SizeZ="{depth}" SizeT="1" '
        f'SizeC="{len(channels)}" {pixels}>{listed}<TiffData/></Pixels></Image></OME>'
    )
    return tiff(values.reshape(-1, height, width), description=description.encode(), metadata=None)


def pillow(values, kind, **options):
    return written(lambda stream: Image.fromarray(values).save(stream, kind, **options))


def pgm(values):
    height, width = values.shape
    header = f"P5\n# a camera\n{width} {height}\n{np.iinfo(values.dtype).max}\n"
    return header.encode() + values.astype(values.dtype.newbyteorder(">")).tobytes()


def mat5(variables, **options):
    return written(lambda stream: scipy.io.savemat(stream, variables, **options))


def hdf5(fill, **options):
    stream = io.BytesIO()
    with h5py.File(stream, "w", **options) as file:
        fill(file)
    return stream.getvalue()


def with_matlab_header(fill):
    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM"
    return header + hdf5(fill, userblock_size=512)[len(header) :]


def mat73(variables):
    return with_matlab_header(lambda file: [_put(file, *item) for item in variables.items()])


def _put(group, name, value):
    """As MATLAB lays a variable out. A list is a cell, and a dict a struct."""
    if isinstance(value, dict):
        item, kind = group.create_group(name), "struct"
        for field in value.items():
            _put(item, *field)
    elif isinstance(value, list):
        pool = group.file.require_group("#refs#")
        cells = [[_put(pool, f"r{len(pool)}", cell).ref] for cell in value]
        item, kind = group.create_dataset(name, data=cells, dtype=h5py.ref_dtype), "cell"
    elif scipy.sparse.issparse(value):
        item, kind, columns = group.create_group(name), "double", value.tocsc()
        item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        item["data"] = columns.data
        item["ir"], item["jc"] = columns.indices.astype("u8"), columns.indptr.astype("u8")
    else:
        part = value.real.dtype
        kind = {"float64": "double", "float32": "single"}.get(part.name, part.name)
        stored = np.ascontiguousarray(value.T)
        if value.dtype.kind == "c":
            stored = stored.view([("real", part), ("imag", part)])
        item = group.create_dataset(name, data=stored)
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


_DICOM_CODECS = {
    uid.JPEG2000Lossless: partial(imagecodecs.jpeg2k_encode, codecformat="j2k", reversible=True),
    uid.JPEGLSLossless: imagecodecs.jpegls_encode,
    uid.JPEGLosslessSV1: partial(imagecodecs.jpeg8_encode, lossless=True, bitspersample=16),
}


def dicom(values, syntax=uid.ExplicitVRLittleEndian, colours="MONOCHROME2", **elements):
    header = pydicom.Dataset()
    header.SOPClassUID = uid.SecondaryCaptureImageStorage
    header.set_pixel_data(values, colours, values.dtype.itemsize * 8)
    if syntax == uid.RLELossless:
        header.compress(syntax)
    elif syntax in _DICOM_CODECS:
        frames = values.reshape(-1, *values.shape[-2:])
        header.PixelData = encapsulate([bytes(_DICOM_CODECS[syntax](frame)) for frame in frames])
        header["PixelData"].VR = "OB"
    header.file_meta.TransferSyntaxUID = syntax
    header.SOPInstanceUID = "1.2.3"
    header.update(elements)
    return written(lambda stream: header.save_as(stream, enforce_file_format=True))


def nifti(values, kind=nibabel.Nifti1Image, zooms=None):
    image = kind(values, np.eye(4), dtype=values.dtype)
    if zooms:
        image.header.set_zooms(zooms)
        image.header.set_xyzt_units("mm", "sec")
    return image.to_bytes()


def mrc(values, voxel_size=None):
    with tempfile.TemporaryDirectory() as folder:
        mrcfile.write(path := Path(folder) / "map", values, voxel_size=voxel_size)
        return path.read_bytes()


def fits_file(*units):
    return written(fits.HDUList(list(units)).writeto)


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return written(book.save)


def lvm(values, step="0,5"):
    count, channels = values.shape
    lines = [
        "LabVIEW Measurement\t",
        "Separator\tTab",
        "Decimal_Separator\t,",
        "X_Columns\tNo",
        "***End_of_Header***\t",
        "\t",
        f"Channels\t{channels}",
        "Samples" + f"\t{count}" * channels,
        "X_Dimension" + "\tTime" * channels,
        "X0" + "\t2,0" * channels,
        "Delta_X" + f"\t{step}" * channels,
        "***End_of_Header***\t",
        "X_Value\t" + "".join(f"ai{c}\t" for c in range(channels)) + "Comment",
        *("".join(f"\t{value}".replace(".", ",") for value in row) for row in values.tolist()),
    ]
    return ("\r\n".join(lines) + "\r\n").encode()


def text(values, header=""):
    return written(lambda s: np.savetxt(s, values, delimiter=",", header=header, comments=""))


def zipped(members):
    def write(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return written(write)


class Kind(NamedTuple):
    format: str
    write: object
    dtypes: str
    ndims: tuple


def _imagej(values):
    return tiff(values, imagej=True, metadata={"axes": "TZYX"[-values.ndim :]})


def _compressed_fits(values):
    return fits_file(fits.PrimaryHDU(), fits.CompImageHDU(values))


def _chunked(values):
    return hdf5(lambda file: file.create_dataset("a/b", data=values, compression="gzip"))


def _sparse_npz(values):
    return written(lambda stream: scipy.sparse.save_npz(stream, scipy.sparse.csr_array(values)))


def _frames(values):
    return zipped({f"frame{index}.tif": tiff(frame) for index, frame in enumerate(values)})


_REAL = "u1 i1 u2 i2 u4 i4 f4 f8"
_ALL = f"{_REAL} i8 u8 c8 c16"
KINDS = {
    "npy": Kind("npy", npy, f"{_ALL} ? f2 >f8 >i2", (1, 2, 3, 4)),
    "npy fortran": Kind("npy", lambda a: npy(np.asfortranarray(a)), _ALL, (2, 3)),
    "npz": Kind("npz", lambda a: written(lambda s: np.savez_compressed(s, a=a)), _ALL, (1, 2, 3)),
    "npz sparse": Kind("npz", _sparse_npz, "f4 f8 c16", (2,)),
    "tiff": Kind("tiff", tiff, f"{_ALL} ? f2", (2, 3, 4)),
    "tiff big-endian": Kind("tiff", partial(tiff, byteorder=">", bigtiff=True), _REAL, (2, 3)),
    "tiff lzw": Kind("tiff", partial(tiff, compression="lzw", metadata=None), _REAL, (2, 3)),
    "tiff tiled": Kind("tiff", partial(tiff, compression="zstd", tile=(16, 16)), _REAL, (2, 3)),
    "tiff imagej": Kind("tiff", _imagej, "u1 u2 f4", (2, 3, 4)),
    "tiff ome": Kind("tiff", partial(tiff, ome=True, compression="zlib"), _REAL, (2, 3, 4)),
    "png": Kind("png", partial(pillow, kind="PNG"), "u1 u2", (2,)),
    "bmp": Kind("bmp", partial(pillow, kind="BMP"), "u1 ?", (2,)),
    "pgm": Kind("pgm", pgm, "u1 u2", (2,)),
    "mat5": Kind("mat", lambda a: mat5({"a": a}), _ALL, (2, 3, 4)),
    "mat7": Kind("mat", lambda a: mat5({"s": {"a": a}}, do_compression=True), _ALL, (2, 3)),
    "mat73": Kind("mat", lambda a: mat73({"a": a}), _ALL, (2, 3, 4)),
    "hdf5": Kind("hdf5", _chunked, f"{_ALL} ? >f4", (1, 2, 3, 4)),
    "dicom": Kind("dicom", dicom, "u1 u2 i2", (2, 3)),
    "dicom rle": Kind("dicom", partial(dicom, syntax=uid.RLELossless), "u1 u2 i2", (2, 3)),
    "dicom j2k": Kind("dicom", partial(dicom, syntax=uid.JPEG2000Lossless), "u1 u2 i2", (2, 3)),
    "dicom jpeg-ls": Kind("dicom", partial(dicom, syntax=uid.JPEGLSLossless), "u1 u2", (2, 3)),
    "dicom jpeg": Kind("dicom", partial(dicom, syntax=uid.JPEGLosslessSV1), "u2", (2, 3)),
    "nifti": Kind("nifti", nifti, _ALL, (2, 3, 4)),
    "nifti2": Kind("nifti", partial(nifti, kind=nibabel.Nifti2Image), _REAL, (3,)),
    "nifti gzip": Kind("nifti", lambda a: gzip.compress(nifti(a), mtime=0), _REAL, (3, 4)),
    "mrc": Kind("mrc", mrc, "i1 i2 u2 f4", (2, 3)),
    "fits": Kind("fits", lambda a: fits_file(fits.PrimaryHDU(a)), f"{_REAL} i8", (1, 2, 3)),
    "fits rice": Kind("fits", _compressed_fits, "u1 i2 u2 i4", (2, 3)),
    "zip": Kind("zip", _frames, _REAL, (3,)),
    "xlsx": Kind("xlsx", lambda a: xlsx(data=a.tolist()), "i4 u2", (2,)),
    "lvm": Kind("lvm", lvm, "f8 i2", (2,)),
    "text": Kind("text", text, "f8 i4", (1, 2)),
    "text gzip": Kind("text", lambda a: gzip.compress(text(a), mtime=0), "f8", (1, 2)),
}


def random_array(rng, kind, least=2, most=20):
    """Values over the whole range of one of the types that this kind of file holds."""
    dtype = np.dtype(rng.choice(kind.dtypes.split()))
    ndim = rng.choice(kind.ndims)
    shape = (*rng.integers(2, 6, max(ndim - 2, 0)), *rng.integers(least, most, min(ndim, 2)))
    if dtype.kind in "iu":
        limits, native = np.iinfo(dtype), dtype.newbyteorder("=")
        return rng.integers(limits.min, limits.max, shape, native, endpoint=True).astype(dtype)
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-3, 4)
    if dtype.kind == "c":
        values = values + 1j * rng.normal(size=shape)
    return values > 0 if dtype.kind == "b" else values.astype(dtype)
