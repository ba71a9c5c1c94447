"""LabVIEW Measurement files. Each segment is a table, with a column per channel."""

import math
from array import array
from dataclasses import dataclass, field

import numpy as np

from store.formats.base import Array, spacing
from store.formats.source import Source
from store.formats.tables.cells import number
from store.formats.tables.encoding import lines_of

_X, _COMMENT = "X_Value", "Comment"


@dataclass
class _Segment:
    settings: dict[str, list[str]]
    names: list[str]
    numbers: "array[float]" = field(default_factory=lambda: array("d"))


def read(source: Source) -> list[Array]:
    source.require_bytes(source.path.stat().st_size)
    segments = [s for s in _segments(lines_of(source.path.read_bytes())[0]) if s.numbers]
    source.require_members(len(segments))
    return [_table(source, str(index), segment) for index, segment in enumerate(segments)]


def _segments(lines: list[str]) -> list[_Segment]:
    separator = "," if any(line.startswith("Separator,") for line in lines[:20]) else "\t"
    segments: list[_Segment] = []
    settings: dict[str, list[str]] = {}
    in_data = in_special = False
    for line_number, line in enumerate(lines, 1):
        key, *rest = cells = [cell.strip(" \0") for cell in line.split(separator)]
        if key in ("***Start_Special***", "***End_Special***"):
            in_special = key == "***Start_Special***"
        elif in_special or not any(cells):
            continue
        elif key == _X:
            names = cells[: cells.index(_COMMENT)] if _COMMENT in cells else cells
            segments.append(_Segment(dict(settings), names))
            in_data = True
        elif in_data and (not key or _value(key) is not None):
            segments[-1].numbers.extend(_row(cells, len(segments[-1].names), line_number))
        else:
            settings[key], in_data = rest, False
            if segments and not key[:1].isalpha() and not key.startswith("***"):
                raise ValueError(f"line {line_number} is damaged: {line[:60]!r}")
    return segments


def _value(cell: str) -> float | None:
    """LabVIEW marks no thousands, so a comma can only be the decimal mark."""
    return number(cell.replace(",", "."), ".")


def _row(cells: list[str], width: int, line_number: int) -> list[float]:
    row = []
    for cell in cells[:width]:
        if (value := _value(cell) if cell.strip() else math.nan) is None:
            raise ValueError(f"{cell[:60]!r} in line {line_number} is not a number")
        row.append(value)
    return row + [math.nan] * (width - len(row))  # Channels may differ in length.


def _table(source: Source, name: str, segment: _Segment) -> Array:
    values = np.frombuffer(segment.numbers).reshape(-1, len(segment.names))
    declared = [int(n) for n in segment.settings.get("Samples", []) if n.isdigit()]
    if len(values) < max(declared, default=0):
        source.warn(
            "fewer_samples",
            f"Segment {name} declares {max(declared)} samples, but holds {len(values)}.",
        )
    timed = not np.isnan(values[:, 0]).all()
    kept = [c for c, heading in enumerate(segment.names) if heading and (c or timed)]
    columns = [segment.names[column] for column in kept]
    if timed:
        return Array.of(name, values[:, kept], columns=columns)

    def first(key: str) -> str:
        return next(iter(segment.settings.get(key, [])), "")

    unit = first("X_Unit_Label") or ("s" if first("X_Dimension") == "Time" else "")
    step = spacing(_value(first("Delta_X")), unit, _value(first("X0")) or 0.0)
    if len(kept) == 1:
        return Array.of(name, values[:, kept[0]], columns=columns, spacings=[step])
    return Array.of(name, values[:, kept], "TC", columns=columns, spacings=[step, None])
