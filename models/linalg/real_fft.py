"""A compiled twin of torch's `rfftn` and `irfftn`, for pictures and stacks.

On a processor, torch plans each transform anew, and makes copies to pad, transpose and crop.
"""

import ctypes
import math
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from models.native import compiled
from models.specs.base import Shape

_SOURCE = Path(__file__).with_suffix(".c")
_VECTOR_BYTES = 32
_LEAST_SIDE, _LEAST_SIZE = 16, 2048
_LEAST_SHARED_SIZE = 1 << 14
Layout = ctypes.Array[ctypes.c_int64]


class RealFft:
    """For one grid and precision. Arrays may have leading axes, and be smaller than the grid."""

    def __init__(self, grid: Shape, dtype: torch.dtype, library: ctypes.CDLL) -> None:
        self._grid, self._dtype, self._library = grid, dtype, library
        self._half = (*grid[:-1], grid[-1] // 2 + 1)
        sizes = _with_middle(grid, 1)
        self._tables = [_tables(size, dtype) for size in sizes]
        self._axes = _integers(
            [
                number
                for size, tables in zip(sizes, self._tables, strict=True)
                for number in (size, *(table.data_ptr() for table in tables))
            ]
        )
        library.room.restype = ctypes.c_int64

    @staticmethod
    def of(grid: Shape, x: Tensor, *others: Tensor) -> "RealFft | None":
        """None where torch has to do the work."""
        dtype = x.dtype.to_real()
        plain = all(
            type(t) is Tensor and t.is_cpu and t.dtype.to_real() == dtype and not t.requires_grad
            for t in (x, *others)
        )
        return _planned(grid, dtype) if plain and x.numel() else None

    def transform(self, x: Tensor) -> Tensor:
        batch = x.shape[: -len(self._grid)]
        coefficients = x.new_empty((*batch, *self._half), dtype=self._dtype.to_complex())
        self._run(x, coefficients, None)
        return coefficients

    def synthesize(self, coefficients: Tensor) -> Tensor:
        batch = coefficients.shape[: -len(self._grid)]
        values = coefficients.new_empty((*batch, *self._grid), dtype=self._dtype)
        self._run(None, coefficients.to(self._dtype.to_complex()), values)
        return values

    def filtered(self, x: Tensor, spectrum: Tensor, shape: Shape) -> Tensor:
        """The corner of that shape. The spectrum need only broadcast."""
        batch = x.shape[: -len(shape)]
        if spectrum.ndim > len(shape):
            batch = torch.broadcast_shapes(batch, spectrum.shape[: -len(shape)])
            x = x.expand(*batch, *x.shape[-len(shape) :])
        values = x.new_empty((*batch, *shape))
        self._run(x, spectrum.expand(*batch, *self._half), values)
        return values

    def _run(self, x: Tensor | None, spectrum: Tensor, y: Tensor | None) -> None:
        ndim = len(self._grid)
        # The kernel trusts these.
        if spectrum.shape[-ndim:] != self._half or not all(map(self._fits, (x, y))):
            raise ValueError(f"An array does not fit the grid {self._grid} of a real FFT.")
        arrays = [None if a is None else _in_rows(a, ndim) for a in (x, spectrum, y)]
        shared = math.prod(self._grid) >= _LEAST_SHARED_SIZE
        threads = ctypes.c_int64(torch.get_num_threads() if shared else 1)
        scratch = spectrum.new_empty(self._library.room(self._axes, threads), dtype=self._dtype)
        self._library.run(
            self._axes,
            ctypes.c_int64(spectrum.shape[:-ndim].numel()),
            *(None if array is None else _layout(array) for array in arrays),
            ctypes.c_void_p(scratch.data_ptr()),
            threads,
        )

    def _fits(self, values: Tensor | None) -> bool:
        if values is None:
            return True
        sizes = zip(values.shape[-len(self._grid) :], self._grid, strict=True)
        return values.dtype == self._dtype and all(size <= most for size, most in sizes)


@lru_cache(64)
def _planned(grid: Shape, dtype: torch.dtype) -> RealFft | None:
    if len(grid) not in (2, 3) or min(grid[-1], math.prod(grid[:-1])) < _LEAST_SIDE:
        return None
    if math.prod(grid) < _LEAST_SIZE or any(math.prod(_radices(size)) != size for size in grid):
        return None
    library = compiled(_SOURCE, dtype, _VECTOR_BYTES // dtype.itemsize, threaded=True)
    return library and RealFft(grid, dtype, library)


def _radices(size: int) -> list[int]:
    radices = []
    for radix in (4, 2, 3, 5):
        while size % radix == 0:
            radices.append(radix)
            size //= radix
    return radices


def _tables(size: int, dtype: torch.dtype) -> tuple[Tensor, ...]:
    """The radices, where each frequency is left, and the roots of unity."""
    radices = _radices(size)
    places = np.arange(size, dtype=np.int64).reshape(radices).T.flatten()
    roots = np.exp(-2j * np.pi * np.arange(size) / size)
    tables = map(torch.from_numpy, (np.array(radices, np.int64), places))
    return *tables, torch.from_numpy(roots).to(dtype.to_complex())


def _in_rows(array: Tensor, ndim: int) -> Tensor:
    """With one leading axis and contiguous rows. A view if it can be."""
    if array.is_conj() or array.is_neg() or array.stride(-1) != 1:
        array = array.resolve_conj().resolve_neg().contiguous()
    return array if array.ndim == ndim + 1 else array.reshape(-1, *array.shape[-ndim:])


def _layout(array: Tensor) -> Layout:
    (item_step, *steps), is_complex = array.stride(), array.is_complex()
    in_reals = (step << is_complex for step in (item_step, *_with_middle(steps, 0)[:2]))
    return _integers([array.data_ptr(), is_complex, *_with_middle(array.shape[1:], 1), *in_reals])


def _with_middle(numbers: Sequence[int], middle: int) -> Sequence[int]:
    return numbers if len(numbers) == 3 else (numbers[0], middle, numbers[1])


def _integers(numbers: Sequence[int]) -> Layout:
    return (ctypes.c_int64 * len(numbers))(*numbers)
