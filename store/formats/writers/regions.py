"""A job's regions as a table."""

import csv
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from store.formats.writers.table import as_text

_NUMBERS = ("estimate", "std", "lower", "upper", "probability_positive")


def write_regions(path: Path, regions: Sequence[Mapping[str, Any]]) -> None:
    # Without the mark, Excel reads UTF-8 as a legacy code page.
    is_ascii = all(region["name"].isascii() for region in regions)
    with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as table:
        table.write(",".join(["name", *_NUMBERS]) + "\n")
        writer = csv.writer(table, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        for region in regions:
            writer.writerow([as_text(region["name"]), *(region[name] for name in _NUMBERS)])
