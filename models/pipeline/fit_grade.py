"""One word for whether a result explains its measurements."""

from models.common.outcome import FitGrade, Outcome

_DOUBTS = {
    *("model_error", "unexplained_residual", "calibration_needed"),
    *("already_processed", "angles_reversed", "axis_off", "baseline_suspected"),
    *("psf_shifted", "psf_too_narrow", "psf_too_wide"),
}
"""Each says that the residual is no noise, or that another instrument fits the data better."""


def fit_grade(outcome: Outcome) -> FitGrade:
    """It sums up the warnings, which say why. A quick look is not judged, and gets ""."""
    if "residual" not in outcome.arrays:
        return ""
    codes = {notice.code for notice in outcome.notices}
    if "poor_fit" in codes:
        return "poor"
    return "doubtful" if codes & _DOUBTS else "good"
