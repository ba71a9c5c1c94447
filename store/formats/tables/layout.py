"""Finding the table among titles, headings, notes and footers.

Whatever is left out that might have been data gets a warning. Whatever interrupts the data,
or could be read in two ways, is an error that names the line.
"""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from store.formats.base import Array, Values
from store.formats.source import Source
from store.formats.tables.cells import is_number, tidy
from store.formats.tables.roles import find_roles, is_even, lacks_signal
from store.formats.tables.runs import EMPTY, NUMBER, TEXT, Run

_NUMBER = r"[+-]?(\d[\d.,' ]*|[.,]\d+)([eE][+-]?\d+)?"
_HOLDS_A_NUMBER = re.compile(rf"(.*[\s<>~≈$€£(\['])?{_NUMBER}(\s*[^\d\s:=]+)?")
_DECORATED = re.compile(
    rf"[<>~≈$€£(\[']+\s*{_NUMBER}\S*|{_NUMBER}\s*(-|[%‰°$€£)\]]+|[^\W\d]{{1,4}})[,)\]]*"
    rf"|\(?{_NUMBER}\s*[+-]\s*{_NUMBER}[ij]\)?"
)
_STRAY_ROWS = 2
_MAX_HEADING_ROWS = 4


@dataclass
class _Block:
    """Rows of data, and the other rows between them and the block before."""

    above: list[Run]
    runs: list[Run]

    @property
    def rows(self) -> int:
        return sum(run.rows for run in self.runs)

    @property
    def line_step(self) -> int:
        """2 in a file with an empty line after every row."""
        return max(1, (self.runs[-1].last_line - self.runs[0].line) // max(1, self.rows - 1))


def find_tables(source: Source, runs: list[Run], name: str, *, spaced: bool = False) -> list[Array]:
    """`spaced` says that spaces separate the cells, so that an empty one leaves no trace."""
    model = _model(runs, spaced=spaced)
    if model is None:
        return []
    finder = _Finder(source, model, spaced=spaced)
    tables = [finder.table(block, name) for block in finder.blocks(runs)]
    if len(tables) > 1:
        source.warn(
            "several_tables",
            f"{len(tables)} tables, each under its own heading, were read as separate arrays.",
        )
        for index, table in enumerate(tables):
            table.name = f"{name}/{index}"
    return tables


def _model(runs: list[Run], *, spaced: bool) -> Run | None:
    """A run of the kind of row that holds the most numbers."""
    weights: Counter[str] = Counter()
    rows: Counter[str] = Counter()
    for run in runs:
        rows[run.kinds] += run.rows
    for run in runs:
        labelled = TEXT in run.kinds
        # One line of text with a number in it is a sentence or a setting.
        if run.has_numbers and not (labelled and rows[run.kinds] < 2):
            words = sum(not re.search(r"\d", str(run.cells[c])) for c in run.columns(TEXT))
            if not (spaced and words > run.kinds.count(NUMBER)):
                weights[run.kinds] += run.rows * run.kinds.count(NUMBER) * (1 if labelled else 5)
    if not weights:
        return None
    kinds = weights.most_common(1)[0][0]
    return max((run for run in runs if run.kinds == kinds), key=lambda run: run.rows)


class _Finder:
    def __init__(self, source: Source, model: Run, *, spaced: bool) -> None:
        self._source = source
        self._spaced = spaced
        self._width = len(model.kinds)
        self._numeric = model.columns(NUMBER)
        self._labels = model.columns(TEXT)
        self._least_width = max(self._numeric) + 1

    def blocks(self, runs: list[Run]) -> list[_Block]:
        blocks: list[_Block] = []
        between: list[Run] = []
        for run in runs:
            headed = bool(blocks) or (bool(between) and self._is_heading(between[-1]))
            if not self._is_data(run) or (not headed and _numbers_the_columns(run)):
                between.append(run)
            elif blocks and not between:
                blocks[-1].runs.append(run)
            else:
                blocks.append(_Block(between, [run]))
                between = []
        if not blocks:
            return []
        blocks, below = self._without_strays(blocks, between)
        while blocks[-1].runs[-1].is_summary and not blocks[-1].runs[0].is_summary:
            below.insert(0, blocks[-1].runs.pop())
        for block in blocks[1:]:
            if not self._heading(block) or len(self._numeric) == 1:
                raise self._misfit(block.above[0])
        for index, block in enumerate(blocks):
            self._check_above(block)
            self._check_below(block, blocks[index + 1].above if block is not blocks[-1] else below)
        return blocks

    def table(self, block: _Block, name: str) -> Array:
        values = np.full((block.rows, self._width), np.nan)
        numeric: set[int] = set()
        texts: dict[int, Run] = {}
        row = 0
        for run in block.runs:
            width = min(self._width, len(run.kinds))
            values[row : row + run.rows, :width] = run.values[:, :width]
            row += run.rows
            numeric |= run.columns(NUMBER)
            texts = {c: run for c in run.columns(TEXT) if c < width} | texts
        names = self._names(block)
        for column, run in texts.items():
            self._check_labels(column, run, values[:, column])
        kept = sorted(numeric - texts.keys())
        self._warn_of_columns(names, kept)
        values = values[:, kept]
        if missing := int(np.isnan(values).sum()):
            self._source.warn(
                "missing_values", f"{missing} cells hold no number. They count as not measured."
            )
        lines = block.runs[-1].last_line - block.runs[0].line + 1
        if len(kept) == 1 and lines > block.rows:
            self._source.warn(
                "empty_rows_skipped",
                "Empty lines among the values were skipped. Write NaN where a value is missing.",
            )
        columns = [names[column] for column in kept]
        if not any(columns) and _starts_with_column_numbers(values):
            self._source.warn(
                "numbered_first_row",
                "The first row counts from 0 and was read as data. If it is a heading, remove it.",
            )
        if len(kept) > 1 and len(values) == 1 and not any(columns):
            return Array.of(name, values[0], columns=[""])
        table = Array.of(name, values[:, 0] if len(kept) == 1 else values, columns=columns)
        left_out = self._left_out(block, names, kept)
        if lacks_signal(values, columns, left_out):
            table.no_signal = ", ".join(map(repr, filter(None, left_out))) or "with no heading"
        elif len(kept) > 1:
            self._warn_of_roles(values, columns)
        return table

    def _left_out(self, block: _Block, names: list[str], kept: list[int]) -> list[str]:
        """The headings of columns with no numbers, whether or not the rows have cells for them."""
        left_out = [names[column] for column in range(self._width) if column not in kept]
        if heading := self._heading(block):
            left_out += filter(None, map(_text, heading[-1].cells[self._width :]))
        if self._width == 1:  # Rows with no separator leave the heading in one piece.
            left_out += map(str.strip, re.split("[,;\t]", names[0])[1:])
        return left_out

    def _warn_of_roles(self, values: Values, columns: list[str]) -> None:
        if (roles := find_roles(values, columns)) not in (None, (0, 1)):
            axis, signal = (repr(columns[c]) if columns[c] else f"column {c}" for c in roles or ())
            self._source.warn(
                "columns_chosen",
                f'Used as a signal, it has {axis} as its axis and {signal} as its values. "select" '
                "takes another column, by its heading or its number from 0.",
            )
        elif len(values) == 2 and is_even(values[0]) != is_even(values[1]):
            self._source.warn(
                "axis_in_a_row",
                "One of its two rows looks like an axis, but each row counts as a signal. Save "
                "the axis and the signal as columns.",
            )

    def _is_data(self, run: Run) -> bool:
        if self._spaced and len(run.kinds) != self._width:
            return False
        numbers = run.columns(NUMBER)
        return (
            len(run.kinds) >= self._least_width
            and max(numbers, default=0) < self._width
            and not run.columns(TEXT) & self._numeric
            and (bool(numbers & self._numeric) or self._is_gap(run))
        )

    def _is_gap(self, run: Run) -> bool:
        """A row with its label, such as a time, and no values."""
        labels = run.columns(TEXT)
        return bool(labels) and labels == self._labels and bool(re.search(r"\d", _shown(run)))

    def _without_strays(
        self, blocks: list[_Block], below: list[Run]
    ) -> tuple[list[_Block], list[Run]]:
        """A row or two among the notes above or below may happen to look like data."""
        largest = max(block.rows for block in blocks)

        def is_stray(block: _Block, gap: list[Run], *, headed: bool) -> bool:
            small = block.rows <= _STRAY_ROWS or not any(run.has_numbers for run in block.runs)
            return small and block.rows < largest and (len(gap) > 1 or headed)

        while len(blocks) > 1:
            first, second = blocks[:2]
            headed = len(self._numeric) > 1 and bool(self._heading(second))
            settings = headed and self._labels and not self._heading(first)
            if not (is_stray(first, second.above, headed=headed) or settings):
                break
            second.above = first.above + first.runs + second.above
            blocks = blocks[1:]
        while len(blocks) > 1 and is_stray(blocks[-1], blocks[-1].above, headed=False):
            below = blocks[-1].above + blocks[-1].runs + below
            blocks = blocks[:-1]
        return blocks, below

    def _check_above(self, block: _Block) -> None:
        if not block.above:
            return
        *earlier, last = block.above
        if last.has_numbers and not _numbers_the_columns(last):
            under_heading = bool(earlier) and self._is_heading(earlier[-1])
            if self._is_spoilt(last) or (under_heading and not _is_labelled(last)):
                raise self._misfit(last)
            if under_heading:
                self._warn_of_line(last)
        elif self._is_spoilt(last) and earlier and self._is_heading(earlier[-1]):
            raise self._misfit(last)
        self._check_notes(block, block.above, last)

    def _check_below(self, block: _Block, below: list[Run]) -> None:
        if not below:
            return
        first = below[0]
        adjoins = first.line == block.runs[-1].last_line + 1
        if adjoins and (self._is_spoilt(first) or (first.has_numbers and not _is_labelled(first))):
            raise self._misfit(first)
        self._check_notes(block, below, first)

    def _check_notes(self, block: _Block, notes: list[Run], nearest: Run) -> None:
        bare = [run for run in notes if run.has_numbers and TEXT not in run.kinds]
        bare = [run for run in bare if not _numbers_the_columns(run)]
        if sum(run.rows for run in bare) > max(_STRAY_ROWS, block.rows // 10):
            raise self._misfit(bare[0])
        like_a_row = nearest.has_numbers and len(nearest.kinds) == self._width
        like_a_value = self._width == 1 and re.fullmatch(_HOLDS_A_NUMBER, _shown(nearest))
        only_digits = re.fullmatch(r"[\d.,eE+\-\s]*\d", _shown(nearest))
        only_digits = None if _numbers_the_columns(nearest) else only_digits
        if doubtful := [nearest] if like_a_row or like_a_value or only_digits else bare:
            self._warn_of_line(doubtful[0])

    def _warn_of_line(self, run: Run) -> None:
        self._source.warn(
            "lines_skipped",
            f"Line {run.line}, {_shown(run)!r}, was taken for a heading or a note, not for data.",
        )

    def _is_spoilt(self, run: Run) -> bool:
        """Whether it is a row of data with something stuck to a number."""
        texts = [tidy(str(run.cells[c])) for c in run.columns(TEXT) & self._numeric]
        if not run.has_numbers:
            return self._width == len(texts) == 1 and bool(_DECORATED.fullmatch(texts[0]))
        return len(run.kinds) == self._width and any(
            is_number(text) or _HOLDS_A_NUMBER.fullmatch(text) for text in texts
        )

    def _is_heading(self, run: Run) -> bool:
        if run.has_numbers or len(run.kinds) < self._least_width:
            return False
        named = len(run.columns(TEXT) & self._numeric)
        fits = not self._spaced or len(run.kinds) == self._width
        return fits and named >= max(min(2, len(self._numeric)), len(self._numeric) - 1)

    def _heading(self, block: _Block) -> list[Run]:
        heading: list[Run] = []
        for run in reversed(block.above[-_MAX_HEADING_ROWS:]):
            adjoins = not heading or heading[0].line - run.last_line <= block.line_step
            if adjoins and self._is_heading(run):
                heading.insert(0, run)
            elif heading or run.has_numbers or len(run.kinds) != self._width:
                break
        return heading

    def _names(self, block: _Block) -> list[str]:
        rows = [[tidy(str(cell)) for cell in run.cells] for run in self._heading(block)]
        rows = [row + [""] * (self._width - len(row)) for row in rows]
        if not rows and block.above and len(block.above[-1].kinds) == self._width:
            last = block.above[-1]
            adjoins = block.runs[0].line - last.line <= block.line_step
            rows = [[_text(cell) for cell in last.cells]] if last.rows == 1 and adjoins else []
        if not rows:
            return [""] * self._width
        if len(rows) > 1 and _are_units(rows[-1]) and not any(map(is_number, rows[-2])):
            pairs = zip(rows[-2], rows[-1], strict=False)
            return [f"{n} [{u}]" if (u := unit.strip("[]()-")) else n for n, unit in pairs]
        return rows[-1]

    def _check_labels(self, column: int, run: Run, values: Values) -> None:
        cell = tidy(str(run.cells[column]))
        mostly_numbers = np.isfinite(values).sum() * 2 > len(values)
        if mostly_numbers or is_number(cell) or _DECORATED.fullmatch(cell):
            raise _not_a_number(run, column)

    def _warn_of_columns(self, names: list[str], kept: list[int]) -> None:
        dropped = sorted(set(range(self._width)).difference(kept))
        if noticed := [
            c for c in dropped if names[c] or c in self._labels or kept[0] < c < kept[-1]
        ]:
            listed = ", ".join(repr(names[c]) if names[c] else str(c + 1) for c in noticed[:10])
            self._source.warn(
                "columns_skipped", f"Columns with no numbers were left out: {listed}."
            )

    def _misfit(self, run: Run) -> ValueError:
        texts = run.columns(TEXT) & self._numeric
        if texts and (len(run.kinds) == self._width or self._width == 1):
            return _not_a_number(run, min(texts))
        if not run.has_numbers:
            return ValueError(
                f"line {run.line}, {_shown(run)!r}, interrupts the numbers. Remove it, or start "
                "it with #"
            )
        return ValueError(
            f"line {run.line}, {_shown(run)!r}, has {len(run.kinds)} cells where the other rows "
            f"have {self._width}. Complete it, with NaN for a missing value, or remove it"
        )


def _not_a_number(run: Run, column: int) -> ValueError:
    return ValueError(
        f"{str(run.cells[column]).strip()[:60]!r} in line {run.line}, column {column + 1}, is "
        "not a number like the others. Write the number alone, or NaN if it was not measured"
    )


def _is_labelled(run: Run) -> bool:
    return run.is_summary or run.kinds.lstrip().startswith(TEXT)


def _numbers_the_columns(run: Run) -> bool:
    """pandas heads a table that has no names with an empty corner, then 0, 1, 2 and so on."""
    count = len(run.kinds) - 1
    if run.rows > 1 or run.kinds != EMPTY + NUMBER * count:
        return False
    return [_text(cell) for cell in run.cells[1:]] == list(map(str, range(count)))


def _starts_with_column_numbers(values: Values) -> bool:
    """As pandas writes a table with no names and no index, but data may start so too."""
    return min(values.shape) > 1 and np.array_equal(values[0], np.arange(values.shape[1]))


def _are_units(cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell]
    return all(cell[0] in "[(" for cell in cells) or all(len(cell) <= 6 for cell in cells)


def _text(cell: object) -> str:
    return f"{cell:g}" if isinstance(cell, float) else tidy(str(cell))


def _shown(run: Run) -> str:
    return " ".join(filter(None, map(_text, run.cells[:20])))[:60]
