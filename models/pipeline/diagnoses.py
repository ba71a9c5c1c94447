"""Signs that a result does not explain its measurements, whichever estimator gave it."""

import json
import math
from dataclasses import replace

import numpy as np

from models.common.errors import DivergedError, Notice
from models.common.shapes import Values
from models.estimators.posterior import Fit, Posterior
from models.estimators.problem import DataTerm, Problem
from models.pipeline.causes.geometry import wrong_geometry
from models.pipeline.causes.psf_width import wrong_width
from models.pipeline.causes.residual import background, offset, shifted
from models.specs.requests import Inversion

_POOR_MISFIT = 1.5  # A fit is under 1, and a rough noise level may add a half.
_NOISE_FACTOR = 5
"""A real instrument's small errors raise the fitted noise by less."""
_AMPLIFICATION = 4
"""Undoing the right blur barely changes the mean absolute deviation, even of point sources."""
_STRAINED = 1.2
_NONSENSE = 1e12  # Times the data. No measurement is exact enough to show such a scene.


def fitted_stds(term: DataTerm, fit: Fit) -> Values:
    """Of the measured samples. That of a count follows from the fit."""
    stds = fit.noise.stds / fit.noise.white_factor
    if fit.noise.counted and fit.noise.detector:
        stds = np.sqrt(fit.noise.detector.variance(term.data - fit.residual))
    return np.asarray(np.broadcast_to(stds, term.data.shape)[term.measured] if stds.ndim else stds)


def misfit(term: DataTerm, fit: Fit) -> float:
    """Against the measurement's own noise, even if the estimator raised that to fit."""
    return _fitted_misfit(term, fit) * max(1.0, _raised(term, fit)) ** 2


def of_term(notice: Notice, index: int, request: Inversion) -> Notice:
    """Saying which measurement it is about, and with no remedy that would spoil the request.

    A merge patch cannot reach into a list, nor into an operator that is given by its name.
    """
    if index:
        return Notice(notice.code, f"also[{index - 1}]: {notice.message}")
    fields = json.loads(notice.remedy or "{}").get("operator", {})
    return (
        notice if all(hasattr(request.operator, n) for n in fields) else replace(notice, remedy="")
    )


def refuse_nonsense(problem: Problem, posterior: Posterior) -> None:
    if not problem.terms:
        return
    sizes = (
        max(np.nanmax(np.abs(t.data)), np.nanmin(t.noise.stds)) / t.gain for t in problem.terms
    )
    forced = abs(float(np.clip(0, *problem.bounds)))
    if (peak := float(np.abs(posterior.mean).max())) > _NONSENSE * max(*sizes, forced):
        raise DivergedError(
            f"The result reaches {peak:.3g}, which nothing in the measurement can account for. "
            "Check that the noise level and the prior are in the measurement's units."
        )


def diagnose(problem: Problem, posterior: Posterior, request: Inversion) -> list[Notice]:
    faults, causes = [], []
    for index, (term, fit) in enumerate(zip(problem.terms, posterior.fits, strict=False)):
        if fault := _fault(term, fit, posterior.mean):
            faults.append(of_term(Notice("poor_fit", fault), index, request).message)
        # A model has learned whatever floor its scenes have.
        seeks_baseline = not index and request.baseline is None and request.model is None
        if cause := _cause(term, fit, posterior.mean, bool(fault), seeks_baseline):
            causes.append(of_term(cause, index, request))
    return [*causes, *([Notice("poor_fit", " ".join(faults))] if faults else [])]


def _cause(
    term: DataTerm, fit: Fit, scene: Values, is_poor: bool, seeks_baseline: bool
) -> Notice | None:
    """The first that explains it. A fit that shows no strain is spared the costlier tests."""
    strain = max(misfit(term, fit), _amplification(term, fit, scene))
    if (is_poor or strain > _STRAINED) and (found := wrong_geometry(term)):
        return found
    if is_poor and (found := (seeks_baseline and offset(term, fit)) or shifted(term, fit)):
        return found
    if (is_poor or strain > _STRAINED) and (found := wrong_width(term, test_narrow=is_poor)):
        return found
    return background(term) if seeks_baseline else None


def _fitted_misfit(term: DataTerm, fit: Fit, negligible: float = 0.0) -> float:
    scores = fit.residual[term.measured] / np.hypot(fitted_stds(term, fit), negligible)
    return float(np.sum(np.abs(scores) ** 2) / term.count)


def _raised(term: DataTerm, fit: Fit) -> float:
    return term.noise.raised * fit.noise_factor


def _fault(term: DataTerm, fit: Fit, scene: Values) -> str:
    # With few samples, chance alone moves the misfit.
    if (excess := _fitted_misfit(term, fit, term.negligible)) > _POOR_MISFIT + 3 * math.sqrt(
        2 / term.count
    ):
        return (
            f"The residual is {math.sqrt(excess):.3g} times the noise, so the result does not "
            "explain the measurement and its uncertainty is too narrow. Check the operator and "
            "the noise level."
        )
    if (raised := _raised(term, fit)) > _NOISE_FACTOR:
        return (
            f"The operator leaves errors {raised:.0f} times the measurement's own "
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
