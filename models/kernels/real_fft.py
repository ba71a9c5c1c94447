"""`rfftn` and `irfftn` of pictures and stacks. A TV job is 1.4 to 1.6 times faster for it.

On a processor, torch plans each transform anew, and makes copies to pad, transpose and crop.
"""

import math
import struct
from collections.abc import Sequence
from functools import lru_cache
from operator import le

import numpy as np
import torch
from torch import Tensor

from models.common.shapes import Shape
from models.kernels.loader import Kernels, compiled, threads_for

_VECTOR_BYTES = 32
_LEAST_SIDE, _LEAST_SIZE = 16, 2048
"""Smaller grids leave the vectors half empty."""
_COMPLEX = {torch.float32: torch.complex64, torch.float64: torch.complex128}
_REAL = {dtype: real for real, other in _COMPLEX.items() for dtype in (real, other)}


class RealFft:
    """For one grid and precision. Arrays may have leading axes, and be smaller than the grid."""

    def __init__(self, grid: Shape, dtype: torch.dtype, library: Kernels) -> None:
        self._grid, self._dtype, self._library = grid, dtype, library
        self._half = (*grid[:-1], grid[-1] // 2 + 1)
        sizes = _with_middle(grid, 1)
        self._tables = [_tables(size, dtype) for size in sizes]
        self._axes = b"".join(
            _packed(size, *(table.data_ptr() for table in tables))
            for size, tables in zip(sizes, self._tables, strict=True)
        )

    @staticmethod
    def of(grid: Shape, *arrays: Tensor) -> "RealFft | None":
        """None where torch has to do the work."""
        dtype = _REAL.get(arrays[0].dtype)
        for array in arrays:
            plain = type(array) is Tensor and array.is_cpu and not array.requires_grad
            if not (plain and array.numel() and _REAL.get(array.dtype) == dtype):
                return None
        return _planned(grid, dtype) if dtype else None

    def transform(self, x: Tensor) -> Tensor:
        batch = x.shape[: -len(self._grid)]
        coefficients = x.new_empty((*batch, *self._half), dtype=_COMPLEX[self._dtype])
        self._run(x, coefficients, None)
        return coefficients

    def synthesize(self, coefficients: Tensor) -> Tensor:
        batch = coefficients.shape[: -len(self._grid)]
        values = coefficients.new_empty((*batch, *self._grid), dtype=self._dtype)
        self._run(None, coefficients.to(_COMPLEX[self._dtype]), values)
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
        if spectrum.shape[-ndim:] != self._half or not (self._fits(x) and self._fits(y)):
            raise ValueError(f"An array does not fit the grid {self._grid} of a real FFT.")
        arrays = [None if a is None else _in_rows(a, ndim) for a in (x, spectrum, y)]
        items, threads = math.prod(spectrum.shape[:-ndim]), threads_for(4 * math.prod(self._grid))
        size = self._library.call("scratch_size", self._axes, threads)
        scratch = spectrum.new_empty(size, dtype=self._dtype)
        self._library.call("run", self._axes, items, *map(_described, arrays), scratch, threads)

    def _fits(self, values: Tensor | None) -> bool:
        return values is None or (
            values.dtype == self._dtype and all(map(le, values.shape[::-1], self._grid[::-1]))
        )


@lru_cache(64)
def _planned(grid: Shape, dtype: torch.dtype) -> RealFft | None:
    if len(grid) not in (2, 3) or min(grid[-1], math.prod(grid[:-1])) < _LEAST_SIDE:
        return None
    if math.prod(grid) < _LEAST_SIZE or any(math.prod(_radices(size)) != size for size in grid):
        return None
    library = compiled("real_fft", dtype, _VECTOR_BYTES // dtype.itemsize)
    return RealFft(grid, dtype, library) if library else None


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
    return *tables, torch.from_numpy(roots).to(_COMPLEX[dtype])


def _in_rows(array: Tensor, ndim: int) -> Tensor:
    """With one leading axis and contiguous rows. A view if it can be."""
    if array.is_conj() or array.is_neg() or array.stride(-1) != 1:
        array = array.resolve_conj().resolve_neg().contiguous()
    return array if array.ndim == ndim + 1 else array.reshape(-1, *array.shape[-ndim:])


def _described(array: Tensor | None) -> bytes | None:
    if array is None:
        return None
    return _packed(array.data_ptr()) + _layout(array.shape, array.stride(), array.is_complex())


@lru_cache(256)
def _layout(shape: Shape, strides: Shape, is_complex: bool) -> bytes:
    item_step, *steps = (stride << is_complex for stride in strides)
    return _packed(is_complex, *_with_middle(shape[1:], 1), item_step, *_with_middle(steps, 0)[:2])


def _with_middle(numbers: Sequence[int], middle: int) -> Sequence[int]:
    return numbers if len(numbers) == 3 else (numbers[0], middle, numbers[1])


def _packed(*numbers: int) -> bytes:
    return struct.pack(f"{len(numbers)}q", *numbers)
