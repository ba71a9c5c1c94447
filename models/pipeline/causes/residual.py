"""Causes that leave their own shape in the residual: a shift, or a background."""

import numpy as np

from models.common.errors import Notice, remedy
from models.estimators.posterior import Fit
from models.estimators.problem import DataTerm
from models.noise.baseline import background_under_peaks
from models.noise.responses import is_sharp

_EXPLAINED = 0.3  # Of the residual's power.
_LEAST_SHIFT = 0.1


def shifted(term: DataTerm, fit: Fit) -> Notice | None:
    """Only another measurement, a reference or a boundary can show it."""
    if term.instrument.kernel is None or np.iscomplexobj(term.data) or min(term.data.shape) < 3:
        return None
    middle = term.data - fit.residual / 2
    slopes = np.array([np.gradient(middle, axis=axis) for axis in range(middle.ndim)])
    usable = np.isfinite(slopes).all(axis=0) & term.measured
    design, residual = slopes[:, usable].T, fit.residual[usable]
    shift = np.linalg.lstsq(design, residual)[0]
    if np.sum((design @ shift) ** 2) <= _EXPLAINED * np.sum(residual**2):
        return None
    if np.abs(shift).max() < _LEAST_SHIFT:
        return None
    listed = ", ".join(f"{-one:.1f}" for one in shift)
    message = (
        f"The measurement lies [{listed}] samples or more from where the result puts it. Check "
        "the PSF's `center`, and that all measurements and the reference are registered."
    )
    return Notice("psf_shifted", message)


def offset(term: DataTerm, fit: Fit) -> Notice | None:
    """A level that no scene explains."""
    if np.iscomplexobj(term.data):
        return None
    residual = fit.residual[term.measured]
    level = float(residual.mean())
    return _baseline(level, "constant") if level**2 > _EXPLAINED * np.mean(residual**2) else None


def background(term: DataTerm) -> Notice | None:
    """A floor under peaks or a decay, which a scene explains well, but wrongly."""
    if term.data.ndim > 1 or np.iscomplexobj(term.data) or is_sharp(term.instrument):
        return None
    if (floor := background_under_peaks(term.data, term.noise.stds)) is None:
        return None
    return _baseline(floor.level, "smooth" if floor.slopes else "constant")


def _baseline(level: float, kind: str) -> Notice:
    message = (
        f"The measurement seems to lie on a background of about {level:.3g}. If that is no part "
        f'of the scene, set "baseline": "{kind}". If it is, set "baseline": "none".'
    )
    return Notice("baseline_suspected", message, remedy(baseline=kind))
