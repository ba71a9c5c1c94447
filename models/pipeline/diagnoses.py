"""Signs that a result does not explain its measurements, whichever estimator gave it."""

import json
import re
from dataclasses import replace

import numpy as np

from models.calibration.calibrating import Solved
from models.calibration.residuals import fitted_stds, good_misfit, misfit, raised_by
from models.common.errors import DivergedError, Notice
from models.common.shapes import Values
from models.estimators.posterior import Fit, Posterior
from models.estimators.problem import DataTerm, Problem
from models.pipeline.causes.geometry import wrong_geometry
from models.pipeline.causes.processing import processed
from models.pipeline.causes.psf_width import wrong_width
from models.pipeline.causes.residual import background, offset, shifted
from models.specs.requests import Inversion

_POOR_MISFIT = 10.0
"""Whatever part of it the estimator has counted as noise."""
_NOISE_FACTOR = 5
"""A real instrument's small errors raise the fitted noise by less."""
_AMPLIFICATION = 4
"""Undoing the right blur barely changes the mean absolute deviation, even of point sources."""
_STRAINED, _UNLIKE_COUNTS = 1.2, 2.0
_NONSENSE = 1e12  # Times the data. No measurement is exact enough to show such a scene.


def of_term(notice: Notice, index: int, request: Inversion) -> Notice:
    """Saying which measurement it is about, and with no remedy that would spoil the request.

    A merge patch cannot reach into a list, nor into an operator that is given by its name.
    """
    if index:
        return Notice(notice.code, f"also[{index - 1}]: {notice.message}")
    patch = json.loads(notice.remedy or "{}")
    if not all(hasattr(request.operator, name) for name in patch.get("operator", {})):
        return replace(notice, remedy="")
    fields: list[tuple[object, str, object]] = [
        *((request.operator, name, value) for name, value in patch.pop("operator", {}).items()),
        *((request, name, value) for name, value in patch.items()),
    ]
    if not fields or any(getattr(owner, name, None) != value for owner, name, value in fields):
        return notice
    # The request has it already, so neither the patch nor its sentence would help.
    sentences = re.split(r"(?<=\.) ", notice.message)
    kept = (one for one in sentences if not any(f'"{name}"' in one for _, name, _ in fields))
    return Notice(notice.code, " ".join(kept))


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


def diagnose(solved: Solved, request: Inversion) -> list[Notice]:
    (problem, posterior, calibration), faults, causes = solved, [], []
    fitted = {row.name for row in (*calibration.rows, *calibration.left_open)}
    for index, (term, fit) in enumerate(zip(problem.terms, posterior.fits, strict=False)):
        if fault := _fault(term, fit, posterior.mean):
            faults.append(of_term(Notice("poor_fit", fault), index, request).message)
        # A model has learned whatever floor its scenes have.
        seeks_baseline = not index and request.baseline is None and request.model is None
        if cause := _cause(
            term, fit, posterior.mean, bool(fault), seeks_baseline, set() if index else fitted
        ):
            causes.append(of_term(cause, index, request))
    return [*causes, *([Notice("poor_fit", " ".join(faults))] if faults else [])]


def _cause(
    term: DataTerm, fit: Fit, scene: Values, is_poor: bool, seeks_baseline: bool, fitted: set[str]
) -> Notice | None:
    """The first that explains it. A fit that shows no strain is spared the costlier tests."""
    strain = max(misfit(term, fit), _amplification(term, fit, scene))
    if (is_poor or strain > _STRAINED) and (found := wrong_geometry(term)):
        return found
    lacks_haze = "psf_haze_removed" in fitted
    if (is_poor or lacks_haze or misfit(term, fit) > _UNLIKE_COUNTS) and (
        found := processed(term, lacks_haze=lacks_haze)
    ):
        return found
    if is_poor and (found := (seeks_baseline and offset(term, fit)) or shifted(term, fit)):
        return found
    is_open = "psf_width_x" not in fitted and (is_poor or strain > _STRAINED)
    if is_open and (found := wrong_width(term, test_narrow=is_poor)):
        return found
    return background(term) if seeks_baseline else None


def _fault(term: DataTerm, fit: Fit, scene: Values) -> str:
    size, raised = misfit(term, fit), raised_by(term, fit)
    if (
        size > _POOR_MISFIT
        or misfit(term, fit, term.negligible / raised) > good_misfit(term) * raised**2
    ):
        return (
            f"With a misfit of {size:.3g}, the result does not explain the "
            "measurement, and its uncertainty may be too narrow. Check the operator and the noise."
        )
    if raised > _NOISE_FACTOR:
        return (
            f"The misfit is {size:.3g}, and the operator's errors had to be counted "
            f"as noise {raised:.0f} times the measurement's own. Check the operator."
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
