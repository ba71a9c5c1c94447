"""What an answer's gradient says of how TV would do on its scene."""

import math

import numpy as np

from models.common.shapes import Values
from models.estimators.posterior import Posterior
from models.noise.model import rms

_FLAT = 0.03  # The median gradient, over its RMS. A photograph has about 0.1 and more.
_GAMMA_FACTOR = 1.2


def is_mostly_flat(scene: Values) -> bool:
    """As phantoms, charts and points are, for which TV's prior is nearly exact."""
    return bool(np.median(sizes := _gradient_sizes(scene)) < _FLAT * rms(sizes))


def tv_gamma(posterior: Posterior) -> float:
    """A weight with which TV would leave about this scene.

    The evidence suggests the degrees of freedom over TV(f), and the prior alone the number of
    pixels over TV(f). SURE's choice lies between.
    """
    mean = posterior.mean
    assert posterior.std is not None
    variation = max(float(_gradient_sizes(mean).sum()), 0.01 * float(posterior.std.sum()))
    return _GAMMA_FACTOR * math.sqrt(max(posterior.degrees_of_freedom, 1) * mean.size) / variation


def _gradient_sizes(scene: Values) -> Values:
    steps = (np.diff(scene, axis=a, append=scene.take([-1], a)) for a in range(scene.ndim))
    return np.asarray(np.sqrt(sum(np.abs(step) ** 2 for step in steps)))
