"""Whether the measurement's spectrum suits the PSF at another width."""

import math

from models.calibration.psf.spectrum import Spectrum
from models.calibration.psf.width import DECISIVE, WidthPosterior
from models.common.errors import Notice, remedy
from models.estimators.problem import DataTerm

_PRIOR_STD, _LEAST_CHANGE = 0.5, 1.2


def wrong_width(term: DataTerm, *, test_narrow: bool) -> Notice | None:
    """A PSF that is too narrow looks like a smooth scene, so it needs other evidence too."""
    kernel = term.instrument.kernel
    if kernel is None or kernel.size == 1 or kernel.sum() < term.gain / 2:
        return None
    if (spectrum := Spectrum.of(term)) is None:
        return None
    found = WidthPosterior(kernel.shape, _PRIOR_STD, spectrum).widths(is_sharp=test_narrow)
    scale = found.factor
    if found.lead < DECISIVE or abs(math.log(scale)) < math.log(_LEAST_CHANGE):
        return None
    if scale > 1 and not test_narrow:
        return None
    word, scale = "wide" if scale < 1 else "narrow", round(float(scale), 2)
    message = (
        f"The measurement's spectrum suits a PSF {scale:g} times as wide as the one given, which "
        f"is too {word}. Check the pixel size that it was made for, and give psf_spacing and "
        "spacing."
    )
    stated = any(notice.code == "psf_resampled" for notice in term.instrument.notices)
    patch = "" if stated else remedy(operator={"psf_spacing": scale, "spacing": 1.0})
    return Notice(f"psf_too_{word}", message, patch)
