"""Excel workbooks. Each sheet with numbers is a table; formulas give their saved values."""

import re
import zipfile
from collections.abc import Iterator
from itertools import islice

from python_calamine import CalamineSheet, CalamineWorkbook, SheetTypeEnum

from store.formats.base import Array
from store.formats.registry import HEAD_BYTES
from store.formats.source import Source
from store.formats.tables.cells import Cell, decimal_mark, is_empty, is_number
from store.formats.tables.layout import find_tables
from store.formats.tables.runs import group

_SAMPLE_ROWS = 2000
_CELL_BYTES = 32  # As calamine holds them, the empty ones too.
_SHEET = re.compile(r"xl/worksheets/[^/]+\.xml")
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,9})"')


def read(source: Source) -> list[Array]:
    with zipfile.ZipFile(source.path) as archive:
        source.require_members(len(archive.infolist()))
        source.require_bytes(sum(member.file_size for member in archive.infolist()))
        for name in filter(_SHEET.fullmatch, archive.namelist()):
            with archive.open(name) as sheet:
                source.require_bytes(_declared_cells(sheet.read(HEAD_BYTES)) * _CELL_BYTES)
    workbook = CalamineWorkbook.from_filelike(source.open())
    tables, refusals = [], []
    for about in workbook.sheets_metadata:
        if about.typ == SheetTypeEnum.WorkSheet:
            try:
                tables += _tables(source, workbook.get_sheet_by_name(about.name))
            except ValueError as error:
                refusals.append(f"in sheet {about.name!r}, {error}")
    # With a sheet left out, another would be taken in its place without a word.
    if refusals:
        raise ValueError(refusals[0])
    return tables


def _declared_cells(head: bytes) -> int:
    if not (corner := _DIMENSION.search(head)):
        return 0
    columns = 0
    for letter in corner[1]:
        columns = columns * 26 + letter - ord("A") + 1
    return columns * int(corner[2])


def _tables(source: Source, sheet: CalamineSheet) -> list[Array]:
    if sheet.start is None:
        return []
    source.require_bytes(sheet.height * sheet.width * _CELL_BYTES)
    sample = (
        (line, cells)
        for line, cells in islice(_rows(sheet), _SAMPLE_ROWS)
        if sum(map(is_number, cells)) * 2 > sum(not is_empty(cell) for cell in cells)
    )
    mark = decimal_mark(sample)
    return find_tables(source, group(_rows(sheet), mark), sheet.name)


def _rows(sheet: CalamineSheet) -> Iterator[tuple[int, list[Cell]]]:
    for line, row in enumerate(sheet.iter_rows(), 1):
        if row.count("") < len(row):
            yield line, [float(c) if type(c) in (float, int) else str(c) for c in row]  # type: ignore[arg-type]
