"""Text tables, as people and instruments write them. This reader takes what no other claims."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from store.errors import FormatError
from store.formats.base import Array
from store.formats.registry import read_head
from store.formats.source import Source
from store.formats.tables import dialect, encoding
from store.formats.tables.cells import is_number
from store.formats.tables.layout import find_tables
from store.formats.tables.runs import group

_READ_HERE = (
    "TIFF, PNG, JPEG, BMP, PGM, NPY, NPZ, MAT (v5 or later), HDF5, DICOM, NIfTI, MRC, FITS, "
    "CZI, ND2, LIF, OIB, OIR, IMS, PTU, SDT, DM3, DM4, XRM, TXRM, ISMRMRD, zipped OME-Zarr, a .cfl "
    "zipped with its .hdr, xlsx, LVM or a text table"
)
_OTHERS = {
    rb"\x80[\x02-\x05]": "a Python pickle, which is never loaded because it can run code",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Office file, such as .xls",
    rb"%PDF": "a PDF",
    rb"GIF8[79]a": "a GIF",
    rb"(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|svg)": "XML or HTML",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[\[{\d-])': "JSON",
    rb"%%MatrixMarket": "a Matrix Market file",
    rb"version https://git-lfs": "a Git LFS pointer, not the file that it stands for",
}
_TABS = re.compile(r"\t\s*")
_MAX_CELL_LINES = 20
_CHANNEL_WIDTH = re.compile(r"Time calibration:\s*(\d+[.,]?\d*(?:[eE][+-]?\d\d?)?) ?([pnuµm]s)/ch")
_MARKER = re.compile(r"^\s*[#%!/]+\s*")


def read(source: Source) -> list[Array]:
    _refuse_others(source)
    source.require_bytes(source.path.stat().st_size)
    lines, guessed = encoding.lines_of(source.path.read_bytes())
    found = dialect.detect(lines, source.warn)
    try:
        tables = _tables(source, lines, found.separator, found.mark)
    except ValueError as error:
        if found.separator != "\t":
            raise
        try:  # Tabs may only line the columns up, one here and two there.
            aligned = [_TABS.sub("\t", line.strip()) for line in lines]
            tables = _tables(source, aligned, "\t", found.mark)
        except ValueError:
            raise error from None
    if all(np.isnan(table.load()).all() for table in tables):
        raise FormatError("no_numbers", f"{source.label} is text, but has no rows of numbers.")
    if guessed and not all(name.isascii() for table in tables for name in table.columns or ()):
        source.warn(
            "encoding_guessed",
            f"The column names were read as {guessed}. If they look wrong, save it as UTF-8.",
        )
    return [*tables, *_channel_times(tables, lines)]


def _channel_times(tables: list[Array], lines: Sequence[str]) -> list[Array]:
    """Horiba's tables count channels from 1, and state above how long one is."""
    stated = next(filter(None, map(_CHANNEL_WIDTH.match, lines[:_MAX_CELL_LINES])), None)
    if not (stated and len(tables) == 1 and tables[0].columns == ["Chan", "Data"]):
        return []
    if not (width := float(stated[1].replace(",", "."))):
        return []
    tables[0].preferred, times = True, (tables[0].load()[:, 0] - 1) * width
    return [Array.of("channel_times", times, columns=[f"time [{stated[2]}]"])]


def _refuse_others(source: Source) -> None:
    head = read_head(source.path)
    what = next((name for sign, name in _OTHERS.items() if re.match(sign, head, re.I)), None)
    if what or not encoding.is_text(head):
        raise FormatError(
            "unknown_format",
            f"{source.label} is {what or 'in no format that is read here'}. "
            f"Save it as {_READ_HERE}.",
        )


def _tables(source: Source, lines: Sequence[str], separator: str, mark: str) -> list[Array]:
    runs = group(_rows(lines, separator), mark)
    return find_tables(source, runs, "data", spaced=separator == dialect.SPACES)


def _rows(lines: Sequence[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    in_data = False
    for number, line in _records(lines, separator):
        if line == '""':  # A lone missing value, as pandas writes it, unless a heading follows.
            following = (lines[n] for n in range(number, len(lines)) if lines[n] != line)
            if in_data := in_data or is_number(next(following, "").strip('"')):
                yield number, ["nan"]
        elif not dialect.is_comment(line):
            cells = _cells(line, separator)
            in_data = in_data or (bool(cells) and all(map(is_number, cells)))
            yield number, cells
        elif not in_data:  # The column names often stand in a comment.
            cells = _cells(_MARKER.sub("", line), separator)
            if not any(map(is_number, cells)):
                yield number, cells


def _records(lines: Sequence[str], separator: str) -> Iterator[tuple[int, str]]:
    """Numbered lines, joined where a quoted cell has line breaks in it."""
    opening = re.compile(rf'(^|{re.escape(separator)})"([^"]|"")*$')
    closing = re.compile(rf'([^"]|"")*"({re.escape(separator)}|$)')
    record, closes_at = "", 0
    for number, line in enumerate(lines, 1):
        record = f"{record} {line}" if number <= closes_at else line
        if number >= closes_at and record.count('"') % 2 and opening.search(record):
            ahead = enumerate(lines[number : number + _MAX_CELL_LINES], number + 1)
            closes_at = next((n for n, later in ahead if closing.match(later)), 0)
        if number >= closes_at:
            yield number, record


def _cells(line: str, separator: str) -> list[str]:
    cells = dialect.split(line, separator)
    if separator == dialect.SPACES and line.rstrip().endswith(("]", ")")):
        # "time [s] signal [V]" names two columns.
        return re.findall(r"\S+(?:\s+[\[(][^\])]*[\])])?", line)
    return cells
