"""Which samples are bad, given the noise: the expectation step of the likelihood.

Flaws in one window hide each other, so the doubtful ones are first all left out, and then each
must earn its place against rising odds.
"""

import numpy as np
from scipy import ndimage

from models.common.shapes import Values
from models.noise.windows import LOG_ODDS_PER_SAMPLE, LocalScene, Windows

_LOG_ODDS = (8.0, 13.0)
"""Against a flaw. With its amplitude's, those are about 5 and 6 stds of Gaussian noise."""
_ANNEALING = (-2.0, -0.5, 0.0, 0.5, 1.0)  # Of those odds.


def bad_samples(
    data: Values, clipped: Values, stds: Values, scene: LocalScene, share: float
) -> Values:
    """`data` have NaN for gaps. A `clipped` sample is bad only if it should have read far less.

    `share` is that of the samples which are known to be bad. It lowers the odds against others.
    """
    log_odds = float(np.clip(LOG_ODDS_PER_SAMPLE - np.log(share + 1e-9), *_LOG_ODDS))
    stds, unknown = np.broadcast_to(stds, data.shape), np.isnan(data) | clipped
    windows, bad = Windows(data, stds, scene), np.zeros(data.shape, bool)
    most = 2000 + data.size // 500  # It bounds the time.
    places = scene.suspects(data, unknown, stds, thorough=share > 0)[:most]
    for part in _ANNEALING[not share :]:
        if not len(places):
            break
        found = windows.judge(places, unknown, bad)
        if not share and found.evidence.max() < 0:  # As in most clean data.
            bad[...] = False
            break
        members = found.members & (found.evidence > part * log_odds)[:, None]
        bad = windows.marked(places, members)
        if part < 0:
            # A suspect may lie beside its flaw, of which its middle then holds only a part.
            places = np.unique(np.r_[places, windows.centres(places, members)], axis=0)
        near = ndimage.maximum_filter(bad, scene.window) if bad.any() else bad
        places = places[near[tuple(places.T)]]
    if bad.any():
        # A block may hold sound samples between its bad ones.
        places = np.argwhere(bad)
        found = windows.judge(places, unknown, bad, alone=True)
        bad[tuple(places.T)] = found.evidence > -LOG_ODDS_PER_SAMPLE
    if clipped.any():
        # Light that clips a sample is bright around it too, so a broad patch is no flaw.
        broad = ndimage.binary_opening(clipped, np.ones(np.minimum(scene.middle, 3), bool))
        places = np.argwhere(clipped & ~broad)[:most]
        found = windows.judge(places, np.isnan(data) | bad, clipped, alone=True)
        bad[tuple(places.T)] = (found.evidence > log_odds) & found.is_high
    return bad
