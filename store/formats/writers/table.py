"""CSV. A signal is one column, after its axis; a stack is its pictures, one under the other."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from store.formats.base import Values, slabs
from store.formats.geometry import Geometry
from store.formats.writers.pictures import real

_FORMULA_SIGNS = tuple("=+-@＝＋－＠")
_BLOCK_VALUES = 1 << 16


def write(path: Path, values: Values, geometry: Geometry) -> None:
    headings = list(geometry.columns)
    if axis := geometry.signal_axis:
        signals = np.moveaxis(values, axis.index, 0).reshape(len(axis.positions), -1)
        if headings and (count := signals.shape[1]) > 1:
            names = geometry.channel_names
            labels = names if len(names) == count and all(names) else range(count)
            headings = [f"{headings[0]} {label}" for label in labels]
        headings = headings and [axis.heading, *headings]
        lines: Iterable[str] = map(
            ",".join, zip(_lines(axis.positions), _lines(signals), strict=True)
        )
    else:
        lines = _lines(values)
    # Without the mark, Excel reads UTF-8 as a legacy code page.
    encoding = "utf-8" if "".join(headings).isascii() else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as output:
        if any(headings):
            # A semicolon or a tab starts a new cell where a spreadsheet expects that separator.
            risky = any(sign in name for name in headings for sign in ";\t")
            writer = csv.writer(
                output, lineterminator="\n", quoting=csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL
            )
            writer.writerow(map(as_text, headings))
        output.writelines(f"{line}\n" for line in lines)


def as_text(heading: str) -> str:
    """A spreadsheet would run a heading that starts like a formula."""
    return f"'{heading}" if heading.lstrip().startswith(_FORMULA_SIGNS) else heading


def _lines(values: Values) -> Iterator[str]:
    """Each number with the fewest digits that give it back."""
    width = values.shape[-1] if values.ndim > 1 else 1
    step = max(1, _BLOCK_VALUES // width)
    for slab in slabs(values):
        rows = real(slab).reshape(-1, width)
        if rows.dtype.kind == "b":
            rows = rows.astype(np.uint8)
        for start in range(0, len(rows), step):
            yield from map(",".join, rows[start : start + step].astype(str).tolist())
