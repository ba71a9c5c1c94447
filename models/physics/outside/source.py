"""From what a user gives, to checked functions and their instrument."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from models.common.errors import InputError
from models.common.shapes import Shape, Values, shape_text
from models.physics.fault import Fault, Parameter
from models.physics.instrument import Instrument
from models.physics.outside.checks import check_functions, relative_error
from models.physics.outside.functions import Function, Functions, as_double, functions_of
from models.physics.outside.geometry import OutsideInstrument
from models.physics.outside.structure import instrument_of

_UNCHANGED = 1e-5


class Probed:
    """Functions as they are now. The variables that they close over may change later."""

    def __init__(self, functions: Functions, source: "Source") -> None:
        self.functions, self._signature, self._source = functions, functions.signature(), source
        self._reshaped: dict[tuple[Shape, Shape], Probed] = {}

    def reshaped(self, scene_shape: Shape, data_shape: Shape) -> "Probed":
        if (key := (scene_shape, data_shape)) not in self._reshaped:
            self._reshaped[key] = Probed(self.functions.reshaped(*key), self._source)
        return self._reshaped[key]

    @cached_property
    def instrument(self) -> Instrument:
        uncertain = tuple(one for one in self._source.parameters if one.std)
        if not uncertain:
            return instrument_of(self.functions)

        def applied(_: Instrument, values: Values) -> Instrument:
            named = {one.name: float(value) for one, value in zip(uncertain, values, strict=True)}
            shapes = self.functions.scene_shape, self.functions.data_shape
            other = instrument_of(self._source.functions(named).reshaped(*shapes))
            return replace(other, declared=(fault,))

        cause = "the operator's parameters are not quite as stated"
        fault = Fault("parameters", cause, uncertain, applied=applied, is_declared=True)
        return replace(instrument_of(self.functions), declared=(fault,))

    @property
    def is_current(self) -> bool:
        """An instrument of a built-in kind no longer calls the functions."""
        calls_them = isinstance(self.instrument, OutsideInstrument) or self.instrument.declared
        return not calls_them or self.is_unchanged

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
    parameters: tuple[Parameter, ...] = ()

    def probed(self) -> Probed:
        check_functions(functions := self.functions({}))
        return Probed(functions, self)

    def functions(self, values: Mapping[str, float]) -> Functions:
        """Parameters that are left out have their stated values."""
        named = {one.name: one.stated for one in self.parameters} | dict(values)
        forward = partial(self.forward, **named)
        adjoint = partial(self.adjoint, **named) if self.adjoint else None
        return functions_of(forward, adjoint, self.scene_shape, self.complex_scene)


def checked_parameters(given: Any) -> tuple[Parameter, ...]:
    if not isinstance(given, Mapping):
        raise InputError("invalid_operator", "parameters: give a dictionary of name: (value, std).")
    checked = []
    for name, pair in given.items():
        try:
            value, std = map(float, pair)
        except (TypeError, ValueError):
            value = std = math.nan
        if not (isinstance(name, str) and math.isfinite(value) and 0 <= std < math.inf):
            raise InputError(
                "invalid_operator",
                f"parameters: {name!r} is {pair!r}. Give (value, std), where std is how far off "
                "the value may well be. With 0, it is not fitted.",
            )
        checked.append(Parameter(name, std, stated=value))
    return tuple(checked)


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
