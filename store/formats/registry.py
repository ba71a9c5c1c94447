"""Which reader a file goes to. Its content decides, never its name."""

import re
import sys
import zipfile
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

HEAD_BYTES = 4096
ZARR_METADATA = re.compile(r"(^|[/\\])(\.zarray|\.zattrs|\.zgroup|zarr\.json)$")
ROI_SIGNATURE = b"Iout\x00"
_PACKAGE = f"{__package__}.readers"
_ZIP_NAME_AT = 30
_ZIP64_EXTRA = b"\x01\x00"


class Format(NamedTuple):
    name: str
    title: str
    module: str
    signature: bytes
    """A pattern for the file's first bytes."""

    def reader(self) -> ModuleType:
        return import_module(f"{_PACKAGE}.{self.module}")


_HDF5 = rb"\x89HDF\r\n\x1a\n"
_FIELD = rb"((\s|#[^\r\n]*[\r\n])+\d+(?!\d))"
_DM_TAG = rb"(.{4}|.{8})[\x14\x15]\x00"
_CT_LOG = rb"(?i)(\xef\xbb\xbf)?\s*\[(XTek(CT|Helix)\]|System\]\s.*?Scanner ?= ?(Bruker )?SkyScan)"
_ZIP = Format("zip", "a zip", "archive", rb"PK(\x03\x04|\x05\x06)")
_NPZ = Format("npz", "NPZ", "npz", b"")
_ZARR = Format("zarr", "a zipped Zarr", "ome_zarr", b"")
_ROI = Format("roi", "an ImageJ ROI", "imagej_roi", ROI_SIGNATURE)
_XLSX = Format("xlsx", "an Excel workbook", "workbook", b"")
_OIB = Format("oib", "Olympus OIB", "oib", b"")

# The first match wins. DICOM's preamble may be a TIFF header, and MAT v7.3 is also HDF5.
FORMATS = (
    Format("npy", "NPY", "npy", rb"\x93NUMPY"),
    Format("png", "PNG", "png", rb"\x89PNG\r\n\x1a\n"),
    _ZIP,
    _ROI,
    Format("mat", "MAT v7.3", "mat73", rb"MATLAB.{506}" + _HDF5),
    Format("hdf5", "HDF5", "hdf5", rb"(|.{512}|.{1024}|.{2048})" + _HDF5),
    Format("dicom", "DICOM", "dicom", rb".{128}DICM.{0,4}\x00"),
    Format("czi", "Zeiss CZI", "czi", rb"ZISRAWFILE"),
    Format("nd2", "Nikon ND2", "nd2", rb"\xda\xce\xbe\x0a|\x00{3}\x0cjP  "),
    Format("lif", "Leica LIF", "lif", rb"\x70\x00{3}.{4}\x2a.{4}(<\x00|L\x00M\x00S\x00_)"),
    Format(
        "dm", "Gatan DM3 or DM4", "dm", rb"\x00{3}(\x03.{4}|\x04.{8})\x00{3}[\x00\x01]{3}" + _DM_TAG
    ),
    Format(
        "xrm", "Xradia XRM, TXRM or Olympus OIB", "xradia", rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
    ),
    Format("oir", "Olympus OIR", "oir", rb"OLYMPUSRAWFORMAT"),
    Format("ptu", "PicoQuant PTU", "ptu", rb"PQTTTR\x00\x00"),
    Format("sdt", "Becker & Hickl SDT", "sdt", rb".{42}\*IDENTIFICATION"),
    Format("tiff", "TIFF", "tiff", rb"II[*+]\x00|MM\x00[*+]"),
    Format("jpeg", "JPEG", "picture", rb"\xff\xd8\xff"),
    Format("bmp", "BMP", "picture", rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\x00{3}"),
    Format("pgm", "PGM or PPM", "netpbm", rb"P[2356](%b{3}\s|%b{,3}\s*\Z)" % (_FIELD, _FIELD)),
    Format("fits", "FITS", "fits", rb"SIMPLE  = "),
    Format("gzip", "gzip", "compressed", rb"\x1f\x8b\x08"),
    Format("bzip2", "bzip2", "compressed", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)"),
    Format("xz", "xz", "compressed", rb"\xfd7zXZ\x00"),
    Format("mat", "MAT", "mat5", rb"[^\x00]{4}.{120}(\x00\x01IM|\x01\x00MI)"),
    Format("nifti", "NIfTI", "nifti", rb".{344}n[+i]1\x00|.{4}n[+i]2\x00\r\n"),
    Format("mrc", "MRC", "mrc", rb"(?=.{0,15}\x00).{208}MAP[ \x00]"),
    # Older scanners leave the preamble out and start with the elements of group 2 or 8.
    Format("dicom", "DICOM", "dicom", rb"[\x02\x08]\x00[\x00-\x16]\x00([A-Z]{2}|.\x00{3})"),
    Format("lvm", "LabVIEW LVM", "lvm", rb"(\xef\xbb\xbf)?LabVIEW Measurement"),
    Format("bart", "BART", "bart", rb"# Dimensions\r?\n[0-9][0-9 ]*(\r?\n(#|\Z)|\Z)"),
    Format("ct_log", "a CT scanner's log", "ct_logs", _CT_LOG),
    Format("text", "a text table", "text", rb""),
)


READERS = (*FORMATS, _NPZ, _XLSX, _ZARR, _OIB)


def loaded_readers() -> list[int]:
    """Those of READERS that this process has imported."""
    return [i for i, known in enumerate(READERS) if f"{_PACKAGE}.{known.module}" in sys.modules]


def sniff(head: bytes) -> Format:
    return next(known for known in FORMATS if re.match(known.signature, head, re.DOTALL))


def read_head(path: Path) -> bytes:
    with path.open("rb") as stream:
        return stream.read(HEAD_BYTES)


def kind_of_zip(path: Path) -> Format:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
    names = {member.filename for member in members}
    if "xl/workbook.xml" in names or "xl/workbook.bin" in names:
        return _XLSX
    if any(map(ZARR_METADATA.search, names)):
        return _ZARR
    if roi_members(members):
        return _ROI
    if names and all(name.endswith(".npy") for name in names):
        # NumPy alone asks for zip64 whatever the size. Others have zipped a folder of frames.
        head = read_head(path)
        extra = _ZIP_NAME_AT + int.from_bytes(head[26:28], "little")
        by_numpy = head[28:30] != bytes(2) and head.startswith(_ZIP64_EXTRA, extra)
        if by_numpy or names & {"format.npy", "arr_0.npy"}:
            return _NPZ
    return _ZIP


def kind_of_compound_file(path: Path, usual: Format) -> Format:
    import olefile  # Other files do not need it.

    try:
        with olefile.OleFileIO(path) as file:
            return _OIB if file.exists("OibInfo.txt") else usual
    except (OSError, ValueError, IndexError):  # Its reader names the damage.
        return usual


def roi_members(members: list[zipfile.ZipInfo]) -> list[zipfile.ZipInfo]:
    """The ROIs of a zip that holds nothing else, hidden files aside."""
    shown = [m for m in members if not (m.is_dir() or Path(m.filename).name.startswith("."))]
    return shown if all(m.filename.lower().endswith(".roi") for m in shown) else []
