"""A user's forward model and its adjoint, as functions of one NumPy array in double precision."""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any

import numpy as np

from models.common.errors import InputError
from models.common.shapes import Shape, Values, shape_text

Function = Callable[[Any], Any]
Map = Callable[[Values], Values]
_SIGNATURE_VALUES = 32


@dataclass(frozen=True, eq=False)
class Functions:
    """H and H'. The adjoint is under the real inner product, so it is real for a real scene."""

    forward: Map
    adjoint: Map
    scene_shape: Shape
    data_shape: Shape
    complex_scene: bool
    complex_data: bool

    def scene(self, seed: int) -> Values:
        return random_array(self.scene_shape, seed, is_complex=self.complex_scene)

    def data(self, seed: int) -> Values:
        return random_array(self.data_shape, seed, is_complex=self.complex_data)

    def signature(self) -> Values:
        """A few numbers that tell this operator from others, as a saved model keeps them."""
        measured = self.forward(self.scene(0)).ravel()
        parts = np.array_split(measured * self.data(1).ravel(), _SIGNATURE_VALUES)
        return np.array([part.sum().real for part in parts])

    def reshaped(self, scene_shape: Shape, data_shape: Shape) -> "Functions":
        return replace(
            self,
            forward=lambda f: self.forward(f.reshape(self.scene_shape)).reshape(data_shape),
            adjoint=lambda g: self.adjoint(g.reshape(self.data_shape)).reshape(scene_shape),
            scene_shape=scene_shape,
            data_shape=data_shape,
        )


def random_array(shape: Shape, seed: int, *, is_complex: bool = False) -> Values:
    # Saved signatures need these numbers, and NumPy never changes the stream of RandomState.
    real, *imaginary = np.random.RandomState(seed).standard_normal((1 + is_complex, *shape))
    return np.asarray(real + 1j * imaginary[0] if is_complex else real)


def functions_of(
    forward: Function, adjoint: Function | None, scene_shape: Shape, complex_scene: bool | None
) -> Functions:
    """Finds out by trial what kind of array each function takes.

    Unless `complex_scene` says otherwise, a scene is complex if its data are and it can be.
    """
    needs_torch = adjoint is None
    try:
        call, data = _working(forward, "forward", scene_shape, bool(complex_scene), needs_torch)
    except InputError:
        _refuse_numpy_without_adjoint(forward, scene_shape, needs_torch)
        raise
    if not (data.ndim and data.size):
        raise InputError("invalid_operator", "forward: it returns no array of samples.")
    complex_data = bool(complex_scene) or np.iscomplexobj(data)
    if complex_scene and not np.iscomplexobj(data):
        raise InputError(
            "invalid_operator",
            "forward: it makes real data of a complex scene. Give the scene's real and imaginary "
            "parts along a first axis of length 2, as one real scene.",
        )
    if adjoint:
        back, scene = _working(adjoint, "adjoint", data.shape, complex_data, needs_torch=False)
        if scene.size != math.prod(scene_shape) or (scene.ndim > 1 and scene.shape != scene_shape):
            raise InputError(
                "wrong_adjoint",
                f"adjoint: it returns {shape_text(scene.shape)}, but a scene is "
                f"{shape_text(scene_shape)}.",
            )
    if complex_scene is None:
        complex_scene = complex_data and (adjoint is None or np.iscomplexobj(scene))
        if complex_scene:
            call, complex_scene = _on_complex(forward, call, scene_shape, needs_torch)
    if adjoint is None:
        back = _torch_calls().adjoint_of(call, scene_shape)

    def scene_of(g: Values) -> Values:
        values = back(g).reshape(scene_shape)
        return values if complex_scene else values.real

    return Functions(call, scene_of, scene_shape, data.shape, complex_scene, complex_data)


def _on_complex(forward: Function, real: Map, shape: Shape, needs_torch: bool) -> tuple[Map, bool]:
    """The way to call it with complex scenes, if it keeps their phase."""
    try:
        call = _working(forward, "forward", shape, True, needs_torch)[0]
    except InputError:
        return real, False
    scene = random_array(shape, 0)
    keeps_phase = np.linalg.norm(call(1j * scene)) > 1e-3 * np.linalg.norm(real(scene))
    return (call, True) if keeps_phase else (real, False)


def _working(
    function: Function, name: str, shape: Shape, is_complex: bool, needs_torch: bool
) -> tuple[Map, Values]:
    """The first way to call it that gives an array, and what that gave."""
    given, errors = random_array(shape, 0, is_complex=is_complex), []
    for call in _calls(function, is_complex, needs_torch):
        try:
            return call, call(given)
        except Exception as error:  # A function may meet the wrong kind of array in any way.
            errors.append(error)
    telling = min(errors, key=_is_about_types)
    raise InputError(
        "invalid_operator",
        f"{name}: it fails on an array of {shape_text(shape)}, with {type(telling).__name__}: "
        f"{telling}",
    ) from telling


def _is_about_types(error: Exception) -> bool:
    words = ("type", "Tensor", "ndarray", "Double", "Float", "double", "float")
    return isinstance(error, TypeError | AttributeError) or any(w in str(error) for w in words)


def _calls(function: Function, is_complex: bool, needs_torch: bool) -> Iterator[Map]:
    if not needs_torch:
        # Copies, since a function may work in place, or reuse the array that it returns.
        yield lambda x: as_double(function(np.array(x, complex if is_complex else float)))
    if needs_torch or "torch" in sys.modules:
        yield from _torch_calls().calls(function, is_complex=is_complex, traced=needs_torch)


def _refuse_numpy_without_adjoint(forward: Function, shape: Shape, lacks_adjoint: bool) -> None:
    try:
        works = lacks_adjoint and _working(forward, "", shape, False, needs_torch=False)
    except InputError:
        return
    if works:
        raise InputError(
            "adjoint_needed",
            "forward: torch cannot differentiate it, so its adjoint is not known. Write it in "
            "torch throughout, or give `adjoint` too.",
        ) from None


def as_double(values: Any) -> Values:
    values = np.asarray(values.numpy(force=True) if hasattr(values, "resolve_conj") else values)
    if values.dtype.kind not in "biufc":
        raise TypeError("it should return one array of numbers")
    return np.array(values, np.result_type(values.dtype, np.float64))


def _torch_calls() -> Any:
    """Imported only for a function that needs torch, which the gateway does without."""
    return import_module(".torch_calls", __package__)
