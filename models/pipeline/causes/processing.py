"""Whether a blurred picture that does not suit its PSF was processed before."""

import numpy as np

from models.common.errors import Notice
from models.estimators.problem import DataTerm

_LEAST_SHARE = 0.02


def processed(term: DataTerm, *, lacks_haze: bool) -> Notice | None:
    """Few photons give zeros too, so ask only where the fit gives a reason to."""
    if term.instrument.kernel is None or term.instrument.kernel.size == 1:
        return None
    recorded = term.data[term.measured] + term.noise.offset
    share = np.mean(recorded < 1e-9 * recorded.max()) * (recorded.min() >= 0)
    if share < _LEAST_SHARE and not lacks_haze:
        return None
    zeros = f", and {share:.0%} of the samples are exactly zero" * bool(share >= _LEAST_SHARE)
    return Notice(
        "already_processed",
        f"There is less light around the objects than the PSF gives{zeros}. So the data were "
        "probably deconvolved, freed of a background or clipped at zero, and their noise and blur "
        "are no longer the instrument's. Use the raw data, or lower the detector's black level.",
    )
