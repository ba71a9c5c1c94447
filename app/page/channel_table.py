"""A picture with channels as CSV: a row for each pixel, and a named column for each channel."""

import csv
from itertools import repeat
from pathlib import Path

import numpy as np

from app.page.views import View
from store.formats.base import Values
from store.formats.writers.pictures import real
from store.formats.writers.table import as_text


def write_channel_table(path: Path, values: Values, view: View) -> None:
    """As the page counts: slices from 1, and pixels from 0."""
    *_, channel = (slider for slider in view.sliders if slider.label == "Channel")
    stack = [slider for slider in view.sliders if slider is not channel]
    order = [*(slider.axis for slider in stack), view.drawn[0], channel.axis, view.drawn[1]]
    lone = tuple(axis for axis in range(values.ndim) if axis not in order)
    lines = values.transpose([*lone, *order])[(0,) * len(lone)]
    names = dict(enumerate(channel.names))
    headings = [
        *(slider.label.lower() for slider in stack),
        *"yx",
        *(names.get(index) or f"Channel {index + 1}" for index in range(lines.shape[-2])),
    ]
    # Without the mark, Excel reads UTF-8 as a legacy code page.
    encoding = "utf-8" if "".join(headings).isascii() else "utf-8-sig"
    with path.open("w", encoding=encoding, newline="") as table:
        quoted = csv.writer(table, lineterminator="\n", quoting=csv.QUOTE_ALL)
        quoted.writerow(map(as_text, headings))
        plain = csv.writer(table, lineterminator="\n")
        for *slices, y in np.ndindex(lines.shape[:-2]):
            line = real(lines[*slices, y])
            cells = line.astype(np.uint8 if line.dtype == bool else line.dtype).astype(str)
            places = [repeat(place) for place in (*(index + 1 for index in slices), y)]
            plain.writerows(zip(*places, range(line.shape[1]), *cells.tolist(), strict=False))
