"""From what a user gives, to checked functions and their instrument."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from models.common.errors import InputError
from models.common.shapes import Shape, shape_text
from models.physics.instrument import Instrument
from models.physics.outside.checks import check_functions, relative_error
from models.physics.outside.functions import Function, Functions, as_double, functions_of
from models.physics.outside.geometry import OutsideInstrument
from models.physics.outside.structure import instrument_of

_UNCHANGED = 1e-5


class Probed:
    """Functions as they are now. The variables that they close over may change later."""

    def __init__(self, functions: Functions) -> None:
        self.functions, self._signature = functions, functions.signature()
        self._reshaped: dict[tuple[Shape, Shape], Probed] = {}

    def reshaped(self, scene_shape: Shape, data_shape: Shape) -> "Probed":
        if (key := (scene_shape, data_shape)) not in self._reshaped:
            self._reshaped[key] = Probed(self.functions.reshaped(*key))
        return self._reshaped[key]

    @cached_property
    def instrument(self) -> Instrument:
        return instrument_of(self.functions)

    @property
    def is_current(self) -> bool:
        """An instrument of a built-in kind no longer calls the functions."""
        return not isinstance(self.instrument, OutsideInstrument) or self.is_unchanged

    @property
    def is_unchanged(self) -> bool:
        try:
            return relative_error(self.functions.signature(), self._signature) <= _UNCHANGED
        except Exception:  # Whatever it does now, it did not do before.
            return False


@dataclass(frozen=True)
class Source:
    forward: Function
    adjoint: Function | None
    scene_shape: Shape
    complex_scene: bool | None

    def probed(self) -> Probed:
        functions = functions_of(self.forward, self.adjoint, self.scene_shape, self.complex_scene)
        check_functions(functions)
        return Probed(functions)


def checked_shape(given: Any, name: str, most_axes: int = 3) -> Shape:
    sizes = np.atleast_1d(given)
    if sizes.ndim > 1 or sizes.dtype.kind not in "iu" or len(sizes) > most_axes or sizes.min() < 1:
        raise InputError(
            "invalid_operator",
            f"{name}: it is {given!r}. Give 1 to {most_axes} whole numbers above 0. An operator "
            "acts on one scene, and bpinn itself goes through the slices of a stack.",
        )
    return tuple(sizes.tolist())


def is_matrix_like(value: object) -> bool:
    """Whether it is a linear operator of SciPy or PyLops."""
    return hasattr(value, "matvec") and hasattr(value, "shape")


def source_of_matrix(
    operator: Any,
    scene_shape: Any = None,
    data_shape: Any = None,
    complex_scene: bool | None = None,
) -> Source:
    if is_matrix_like(operator):
        forward, adjoint = operator.matvec, operator.rmatvec
    elif len(np.shape(operator)) == 2:
        convert: Callable[[Any], Any] = csr_array if issparse(operator) else as_double
        matrix = operator = convert(operator)
        forward, adjoint = matrix.dot, matrix.conj().T.dot
    else:
        raise InputError(
            "invalid_operator", "operator: give a matrix, or a linear operator of SciPy or PyLops."
        )
    rows, columns = operator.shape
    scene = _shape_of(scene_shape, getattr(operator, "dims", None), columns, "scene_shape", 3)
    data = _shape_of(data_shape, getattr(operator, "dimsd", None), rows, "data_shape", 8)
    return Source(
        lambda f: forward(f.ravel()).reshape(data),
        lambda g: adjoint(g.ravel()),
        scene,
        complex_scene,
    )


def _shape_of(given: Any, own: Any, size: int, name: str, most_axes: int) -> Shape:
    shape = checked_shape(next(n for n in (given, own, size) if n is not None), name, most_axes)
    if math.prod(shape) != size:
        raise InputError(
            "shape_mismatch",
            f"{name}: {shape_text(shape)} holds {math.prod(shape)} values, and the operator has "
            f"{size} on that side.",
        )
    return shape
