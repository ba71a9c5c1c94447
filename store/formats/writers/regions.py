"""A job's regions as a table."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from store.formats.writers.table import as_text

_COLUMNS = (
    *("name", "estimate", "std", "lower", "upper", "probability_positive"),
    *("file", "channel", "plane", "statistic", "background", "over", "level", "unit"),
)
"""Programs read the first six by their place. Jobs of earlier releases have only those."""


def write_regions(path: Path, regions: Sequence[Mapping[str, Any]]) -> None:
    rows = [[_cell(region.get(name, "")) for name in _COLUMNS] for region in regions]
    # Without the mark, Excel reads UTF-8 as a legacy code page.
    is_ascii = all(str(cell).isascii() for row in rows for cell in row)
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as table:
        table.write(",".join(_COLUMNS) + "\n")
        csv.writer(table, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC).writerows(rows)


def _cell(value: str | float) -> str | float:
    return as_text(value) if isinstance(value, str) else value
