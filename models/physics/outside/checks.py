"""Refuse functions that are not a linear map and its adjoint, and say what they are instead."""

import numpy as np

from models.common.errors import InputError
from models.common.shapes import Values
from models.physics.outside.functions import Functions

_TOLERANCE = 3e-4
"""Single precision errs by about 1e-6, and one wrong edge of a large blur by 1e-2."""
_DOT_TRIALS = 4
_FACTORS = ((1.0, -0.7), (-1e4, 3e3), (1e-4, 0.0))
"""Large and small scenes too, since a function may clip the one and threshold the other."""


def check_functions(functions: Functions) -> None:
    _check_linearity(functions)
    _check_adjoint(functions)


def relative_error(found: Values, expected: Values) -> float:
    """Infinite if either is not finite."""
    scale = float(np.abs(expected).max()) or 1.0  # So that the squares cannot overflow.
    error = np.linalg.norm((found - expected) / scale) / (np.linalg.norm(expected / scale) or 1.0)
    return float(error) if np.isfinite(error) else np.inf


def _check_linearity(functions: Functions) -> None:
    forward, scenes = functions.forward, (functions.scene(2), functions.scene(3))
    first, second = map(forward, scenes)
    if not np.isfinite(first).all():
        raise _not_linear("it gives NaN or infinity for a scene of random numbers of both signs")
    if not first.any():
        raise InputError(
            "invalid_operator", "forward: it returns only zeros, so it measures nothing."
        )
    if relative_error(forward(scenes[0]), first) > _TOLERANCE:
        raise _not_linear(
            "it gives another answer each time",
            "Leave the noise out of it, and fix any random draw",
        )
    dark = forward(0 * scenes[0])
    if not np.isfinite(dark).all():
        raise _not_linear("it gives NaN or infinity for a scene of zeros")
    if np.abs(dark).max() > 1e-6 * np.abs(first).max():
        raise _not_linear(
            f"it gives values up to {np.abs(dark).max():.3g} for a scene of zeros, so it is affine "
            "at best",
            "Take that offset out of it, and subtract it from the measurement or use `baseline`",
        )
    for a, b in _FACTORS:
        error = relative_error(forward(a * scenes[0] + b * scenes[1]), a * first + b * second)
        if error > _TOLERANCE:
            raise _not_linear(f"H(a x + b y) differs from a H(x) + b H(y) by {_share(error)}")
    if functions.complex_scene and relative_error(forward(1j * scenes[0]), 1j * first) > _TOLERANCE:
        raise _not_linear(
            "H(i x) differs from i H(x), as after a conjugate or a real part",
            "If the scene is real, give complex_scene=False",
        )


def _check_adjoint(functions: Functions) -> None:
    """The dot test: <H x, y> = <x, H' y> for every x and y."""
    scenes = [functions.scene(10 + trial) for trial in range(_DOT_TRIALS)]
    data = [functions.data(20 + trial) for trial in range(_DOT_TRIALS)]
    left = np.array([[np.vdot(y, g) for y in data] for g in map(functions.forward, scenes)])
    right = np.array([[np.vdot(f, x) for x in scenes] for f in map(functions.adjoint, data)]).T
    if not functions.complex_scene:
        left, right = left.real, right.real
    if (error := relative_error(right, left)) <= _TOLERANCE:
        return
    factor = np.vdot(left, right) / np.vdot(left, left)
    if not np.isfinite(error):
        cause = "it gives NaN or infinity"
    elif factor and relative_error(right, factor * left) <= _TOLERANCE:
        times = (
            f"{factor.real if abs(factor.imag) < 1e-4 * abs(factor) else factor.conjugate():.6g}"
        )
        cause = f"it is {times} times the adjoint. Divide it by that. An FFT's inverse is its "
        cause += 'adjoint only with norm="ortho"'
    else:
        cause = (
            f"<H x, y> and <x, adjoint(y)> differ by {_share(error)}. The adjoint is the conjugate "
            "transpose, not the inverse: for a blur, mirror the kernel and mind the edges. For a "
            "torch function, leave it out"
        )
    raise InputError("wrong_adjoint", f"adjoint: it fails the dot test: {cause}.")


def _not_linear(
    cause: str, remedy: str = "Look for abs, a clip, a threshold, a log or a normalisation in it"
) -> InputError:
    return InputError("not_linear", f"forward: it is not linear: {cause}. {remedy}.")


def _share(error: float) -> str:
    return f"{100 * error:.3g}%" if error < 10 else "far more than their size"
