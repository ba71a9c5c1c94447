"""One word for whether a result explains its measurements."""

from models.common.outcome import FitGrade, Outcome

_SUSPECTED_CAUSES = {
    *("angles_reversed", "axis_off", "baseline_suspected"),
    *("psf_shifted", "psf_too_narrow", "psf_too_wide"),
}
"""The warnings of `causes`, each of which says that another instrument fits the data better."""


def fit_grade(outcome: Outcome) -> FitGrade:
    """It only sums up the warnings of `diagnoses`. A quick look is not judged, and gets ""."""
    if "residual" not in outcome.arrays:
        return ""
    codes = {notice.code for notice in outcome.notices}
    if "poor_fit" in codes:
        return "poor"
    return "doubtful" if codes & _SUSPECTED_CAUSES else "good"
