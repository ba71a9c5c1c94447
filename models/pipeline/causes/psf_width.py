"""Whether the measurement's spectrum suits the PSF at another width."""

import numpy as np

from models.common.errors import Notice, remedy
from models.estimators.problem import DataTerm
from models.noise.periodogram import Periodogram

_SCALES = 2 ** (np.arange(-8, 7) / 4)
_OWN = int(np.argmin(np.abs(_SCALES - 1)))
_DECISIVE, _LEAST_CHANGE = 12.0, 1.2
_SCENE_ERROR = 0.02  # In the cost, for each frequency: no real scene is an even power law.


def wrong_width(term: DataTerm, *, test_narrow: bool) -> Notice | None:
    """A PSF that is too narrow looks like a smooth scene, so it needs other evidence too."""
    kernel, data = term.instrument.kernel, term.data
    if kernel is None or term.instrument.grid.stride > 1 or kernel.sum() < term.gain / 2:
        return None
    # A clipped spot has sharper edges than the PSF gives.
    if kernel.size == 1 or term.saturated is not None:
        return None
    if (spectrum := Periodogram.of(data)) is None:
        return None
    floor = np.ones(len(spectrum.powers))
    if term.noise.correlation is not None:
        floor = spectrum.transfer(term.noise.correlation).clip(1e-3)
    scales = _SCALES if test_narrow else _SCALES[: _OWN + 1]
    costs = spectrum.fit(spectrum.passed(kernel, scales), floor[None, None]).costs
    best = int(np.argmin(costs))
    scale = scales[best]
    if 0 < best < len(costs) - 1:
        left, middle, right = costs[best - 1 : best + 2]
        scale *= 2 ** ((left - right) / (8 * (left - 2 * middle + right) + 1e-12))
    lead = costs[_OWN] - costs[best] - _SCENE_ERROR * len(spectrum.powers)
    if lead < _DECISIVE or abs(np.log(scale)) < np.log(_LEAST_CHANGE):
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
