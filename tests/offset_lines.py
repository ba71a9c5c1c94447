"""A picture from a bidirectional scan, whose odd and even rows lie 2 pixels apart."""

import numpy as np
from scipy import ndimage

_PROFILE = np.exp(-0.5 * (np.arange(-3, 4) / 1.2) ** 2)
PSF = np.outer(_PROFILE, _PROFILE) / _PROFILE.sum() ** 2
BLUR = {"kind": "convolution", "psf": PSF.tolist()}


def offset_lines(seed=0):
    """The measurement, and its scene."""
    random = np.random.default_rng(seed)
    scene = 1.0 * (ndimage.gaussian_filter(random.normal(size=(40, 40)), 3) > 0)
    blurred = ndimage.convolve(scene, PSF)
    rows = np.roll(blurred, -1, 1)
    rows[1::2] = np.roll(blurred, 1, 1)[1::2]
    return rows[4:-4, 4:-4] + random.normal(0, 0.02, (32, 32)), scene[4:-4, 4:-4]
