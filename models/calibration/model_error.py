"""What no parameter explains, as one more error of the result (Kennedy and O'Hagan 2001).

The residual shows only the part of a model's error that no scene can mimic. The part that went into
the scene is taken to be like it: as strong in the same places, and as smooth.
"""

from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter, zoom

from models.calibration.residuals import unexplained
from models.common.errors import Notice
from models.common.shapes import Values
from models.estimators.further_errors import scene_errors, widened
from models.estimators.posterior import Posterior
from models.estimators.problem import Problem

_SIDES = (2, 2, 4, 4, 8, 8, 16, 16)
"""Of the patches within which each draw keeps the residual's own pattern."""
_SURROUNDINGS = 3.0  # Pixels.


def with_model_error(
    problem: Problem, posterior: Posterior, widens: bool, has_wrong_psf: bool
) -> tuple[Posterior, list[Notice]]:
    notices, random = [], np.random.default_rng([problem.seed, 4])
    for index, (term, fit) in enumerate(zip(problem.terms, posterior.fits, strict=False)):
        if not (found := unexplained(term, fit)):
            continue
        message = f"also[{index - 1}]: " * bool(index) + found.description
        if not widens or index:
            message += " Check the operator, the noise and the prior."
            notices.append(Notice("unexplained_residual", message))
            continue
        if found.share:
            size = np.sqrt(found.share / len(_SIDES))
            draws = np.array(
                [size * fit.residual * _signs(fit.residual, n, random) for n in _SIDES]
            )
            errors = scene_errors(replace(term, noise=fit.noise), posterior, draws)
            posterior = widened(posterior, errors, random)
            has_wrong_psf |= term.instrument.kernel is not None
        done = "`std` was widened for it" if found.share else "it was counted as noise"
        message += f" No parameter of the instrument explains that, so {done}. Check the operator."
        notices.append(Notice("model_error", message))
    if has_wrong_psf:
        posterior = widened(posterior, _shortfalls(posterior, random), random)
    return posterior, notices


def _shortfalls(posterior: Posterior, random: np.random.Generator) -> Values:
    """Errors that raise the variance to that of its surroundings.

    A wrong blur rings. Where a bound cuts that off, the std collapses but the error does not.
    """
    assert posterior.std is not None
    squares = (posterior.std / (unit := posterior.std.max() or 1.0)) ** 2
    short = (gaussian_filter(squares, _SURROUNDINGS) - squares).clip(0)
    signs = np.array([_signs(short, side, random) for side in _SIDES])
    return np.asarray(unit * np.sqrt(short / np.square(signs).sum(0)) * signs)


def _signs(like: Values, side: int, random: np.random.Generator) -> Values:
    """A wild bootstrap's factors. They change smoothly, since a jump would draw streaks."""
    coarse = random.standard_normal([size // side + 2 for size in like.shape])
    return np.asarray(np.tanh(3 * zoom(coarse, np.divide(like.shape, coarse.shape), order=1)))
