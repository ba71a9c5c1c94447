"""One array as a file that lab tools open."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import NDArray

from store.errors import FormatError

_IMAGEJ_ORDER = "TZCYX"


def _write_npy(path: Path, values: NDArray[Any], _axes: str) -> None:
    np.save(path, values, allow_pickle=False)


def _write_tiff(path: Path, values: NDArray[Any], axes: str) -> None:
    """Float32, the only floating type that ImageJ opens. The array keeps its shape."""
    with np.errstate(over="ignore"):
        single = np.atleast_2d(_real(values).astype(np.float32))
    if np.isinf(single).sum() > np.isinf(values).sum():
        raise FormatError("unfit_format", "the values are too large for float32. Ask for .npy.")
    axes = _picture_axes(single, axes)
    if axes.endswith("YXS"):
        tifffile.imwrite(
            path,
            single,
            photometric="rgb" if single.shape[-1] in (3, 4) else "minisblack",
            planarconfig="contig" if single.shape[-1] > 1 else None,
            metadata={"axes": axes},
        )
    elif _suits_imagej(axes) and 1 not in single.shape:
        tifffile.imwrite(path, single, imagej=True, metadata={"axes": axes})
    else:
        tifffile.imwrite(path, single, photometric="minisblack")


def _write_csv(path: Path, values: NDArray[Any], _axes: str) -> None:
    """A signal is one column. A stack is its pictures, one under the other."""
    real = _real(values)
    rows = real.reshape(-1, real.shape[-1] if real.ndim > 1 else 1)
    exact = "%.9g" if real.dtype.itemsize <= 4 else "%.17g"
    np.savetxt(path, rows, fmt=exact if real.dtype.kind == "f" else "%d", delimiter=",")


def _write_png(path: Path, values: NDArray[Any], axes: str) -> None:
    """A preview: the middle slice of a stack, stretched from its least to its greatest value."""
    picture = np.atleast_2d(_real(values))
    colour = _picture_axes(picture, axes).endswith("YXS")
    while picture.ndim > 2 + colour:
        picture = picture[len(picture) // 2]
    if colour:
        picture = picture[..., :3] if picture.shape[-1] >= 3 else picture[..., 0]
    picture = picture.astype(np.float64)
    finite = picture[np.isfinite(picture)]
    low, span = (finite.min(), np.ptp(finite)) if finite.size else (0.0, 0.0)
    grey = np.nan_to_num((picture - low) / (span or 1.0), posinf=1.0, neginf=0.0)
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(np.rint(grey * 255), np.uint8)))


def _real(values: NDArray[Any]) -> NDArray[Any]:
    return np.abs(values) if np.iscomplexobj(values) else values


def _picture_axes(values: NDArray[Any], axes: str) -> str:
    if len(axes) == values.ndim:
        return axes[:-1] + "S" if axes.endswith("YXC") else axes
    if values.ndim > 2 and values.shape[-1] in (3, 4):
        return "Q" * (values.ndim - 3) + "YXS"
    return {2: "YX", 3: "ZYX", 4: "TZYX"}.get(values.ndim, "")


def _suits_imagej(axes: str) -> bool:
    return axes.endswith("YX") and axes == "".join(a for a in _IMAGEJ_ORDER if a in axes)


class Writer(NamedTuple):
    write: Callable[[Path, NDArray[Any], str], None]
    media_type: str


WRITERS = {
    "npy": Writer(_write_npy, "application/octet-stream"),
    "tif": Writer(_write_tiff, "image/tiff"),
    "csv": Writer(_write_csv, "text/csv"),
    "png": Writer(_write_png, "image/png"),
}
