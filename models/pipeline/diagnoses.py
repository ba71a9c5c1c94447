"""Signs that a result does not explain its measurements, whichever estimator gave it."""

import math

import numpy as np

from models.estimators.posterior import Fit, Posterior
from models.estimators.problem import DataTerm, Problem
from models.specs.arrays import Values
from models.specs.base import Notice

_POOR_MISFIT = 1.5  # A fit is under 1, and a rough noise level may add a half.
_NOISE_FACTOR = 5
"""A real instrument's small errors raise the fitted noise by less."""
_AMPLIFICATION = 4
"""Undoing the right blur barely changes the mean absolute deviation, even of point sources."""


def fitted_stds(term: DataTerm, fit: Fit) -> Values:
    """Of the measured samples. That of a count follows from the fit."""
    stds = fit.noise.stds / fit.noise.white_factor
    if fit.noise.counted and fit.noise.detector:
        stds = np.sqrt(fit.noise.detector.variance(term.data - fit.residual))
    return np.asarray(np.broadcast_to(stds, term.data.shape)[term.measured] if stds.ndim else stds)


def misfit(term: DataTerm, fit: Fit) -> float:
    scores = fit.residual[term.measured] / fitted_stds(term, fit)
    return float(np.sum(np.abs(scores) ** 2) / term.count)


def diagnose(problem: Problem, posterior: Posterior) -> list[Notice]:
    found = [
        f"also[{index - 1}]: {message}" if index else message
        for index, (term, fit) in enumerate(zip(problem.terms, posterior.fits, strict=False))
        if (message := _fault(term, fit, posterior.mean))
    ]
    return [Notice("poor_fit", " ".join(found))] if found else []


def _fault(term: DataTerm, fit: Fit, scene: Values) -> str:
    # With few samples, chance alone moves the misfit.
    if (excess := misfit(term, fit)) > _POOR_MISFIT + 3 * math.sqrt(2 / term.count):
        return (
            f"The residual is {math.sqrt(excess):.3g} times the noise, so the result does not "
            "explain the measurement and its uncertainty is too narrow. Check the operator and "
            "the noise level."
        )
    if fit.noise_factor > _NOISE_FACTOR:
        return (
            f"The operator leaves errors {fit.noise_factor:.0f} times the measurement's own "
            "noise unexplained. They were counted as noise. Check the operator."
        )
    if (amplification := _amplification(term, fit, scene)) > _AMPLIFICATION:
        return (
            f"The measurement is only explained by a scene with {amplification:.0f} times its "
            "contrast. Check that the PSF is not too wide, nor the noise level too low."
        )
    return ""


def _amplification(term: DataTerm, fit: Fit, scene: Values) -> float:
    kernel = term.instrument.kernel
    if kernel is None or kernel.sum() < term.gain / 2:
        return 1.0
    contrast = _deviation(term.data[term.measured]) + float(np.median(fitted_stds(term, fit)))
    return _deviation(scene) * term.gain / contrast


def _deviation(values: Values) -> float:
    # A large picture's median takes long, and a part of it gives the same.
    return float(np.abs(values - np.median(values.ravel()[:: 1 + values.size // 65537])).mean())
