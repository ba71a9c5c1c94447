"""Rows parsed and grouped, so that finding the table need not look at each of them."""

import math
import re
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from store.formats.base import Values
from store.formats.tables.cells import Cell, is_empty, number

NUMBER, TEXT, EMPTY = "n", "t", " "
_SUMMARY = re.compile(
    r"\s*((grand )?totals?|summe?|mean|median|average|avg|min(imum)?|max(imum)?|sd|std\.? ?(dev)?)"
    r"[.:\s]*",
    re.IGNORECASE,
)


@dataclass
class Run:
    """Successive rows with the same kind of cell in each column."""

    kinds: str
    line: int
    cells: Sequence[Cell]
    """Of the first row, as `line` is."""
    last_line: int = 0
    numbers: "array[float]" = field(default_factory=lambda: array("d"))
    rows: int = 0
    is_summary: bool = False
    """Labelled as a total, a mean or the like. Such a row is a run of its own."""

    @property
    def values(self) -> Values:
        return np.frombuffer(self.numbers).reshape(self.rows, len(self.kinds))

    @property
    def has_numbers(self) -> bool:
        return NUMBER in self.kinds

    def columns(self, kind: str) -> set[int]:
        return {column for column, found in enumerate(self.kinds) if found == kind}


def group(rows: Iterable[tuple[int, Sequence[Cell]]], mark: str) -> list[Run]:
    """Empty rows are left out. Each row of nothing but text is a run of its own."""
    runs: list[Run] = []
    for line, cells in rows:
        kinds, values = _parse(cells, mark)
        if not kinds.strip():
            continue
        is_summary = TEXT in kinds and bool(_SUMMARY.fullmatch(str(cells[kinds.index(TEXT)])))
        alone = is_summary or NUMBER not in kinds
        if alone or not runs or runs[-1].kinds != kinds or runs[-1].is_summary:
            runs.append(Run(kinds, line, cells, is_summary=is_summary))
        run = runs[-1]
        run.numbers.extend(values)
        run.rows += 1
        run.last_line = line
    return runs


def _parse(cells: Sequence[Cell], mark: str) -> tuple[str, list[float]]:
    if (plain := _plain(cells, mark)) is not None:
        return NUMBER * len(cells), plain
    kinds, values = [], []
    for cell in cells:
        if cell == "":
            kinds.append(EMPTY)
            values.append(math.nan)
            continue
        plain = _plain([cell], mark)
        value = plain[0] if plain else number(cell, mark)
        kinds.append(NUMBER if value is not None else EMPTY if is_empty(cell) else TEXT)
        values.append(math.nan if value is None else value)
    return "".join(kinds), values


def _plain(cells: Sequence[Cell], mark: str) -> list[float] | None:
    """The fast path, for a row that `float` reads as it is meant."""
    try:
        joined = "\n".join(cells)  # type: ignore[arg-type]
    except TypeError:
        return None if any(isinstance(cell, str) for cell in cells) else list(map(float, cells))
    if "_" in joined or (mark == "," and "." in joined):
        return None
    try:
        return list(map(float, joined.replace(",", ".").split("\n") if mark == "," else cells))
    except ValueError:
        return None
