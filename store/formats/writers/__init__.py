"""One array as a file that lab tools open."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from store.formats.base import Values
from store.formats.geometry import Geometry
from store.formats.writers import ome_tiff, preview, table, tiff


class Writer(NamedTuple):
    write: Callable[[Path, Values, Geometry], None]
    media_type: str


def _write_npy(path: Path, values: Values, _geometry: Geometry) -> None:
    np.save(path, values, allow_pickle=False)


WRITERS = {
    "npy": Writer(_write_npy, "application/octet-stream"),
    "tif": Writer(tiff.write, "image/tiff"),
    "ome.tif": Writer(ome_tiff.write, "image/tiff"),
    "csv": Writer(table.write, "text/csv"),
    "png": Writer(preview.write, "image/png"),
}
