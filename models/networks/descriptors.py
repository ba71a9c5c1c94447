"""A few numbers that tell a network which frequencies its data hold, and how well."""

import math
from weakref import WeakKeyDictionary

import torch
from torch import Tensor

from models.networks.observation import Observation
from models.networks.unrolled import TYPICAL_NOISE
from models.operators.base import LinearOperator

DESCRIPTORS = 35
_RADII = (0.03, 0.07, 0.13, 0.22, 0.33, 0.45)  # Cycles per pixel, within a plane.
_AXIAL = (0.07, 0.18, 0.38)  # Across the planes of a volume.
_DIRECTIONS = 64
_SCENE_POWER = 0.05
"""Over the squared frequency, it is about the spectrum of a photograph of unit variance."""
_powers: WeakKeyDictionary[LinearOperator, Tensor] = WeakKeyDictionary()


@torch.no_grad()
def descriptors(observation: Observation) -> Tensor:
    """(batch, DESCRIPTORS), each from about −1 to 1."""
    operator, noise = observation.operator, observation.noise.flatten()
    if operator not in _powers:
        _powers[operator] = _power_on_rings(operator)
    power, radii = _powers[operator], noise.new_tensor(_RADII + _AXIAL)[:, None]
    # Wiener gains: for such a photograph in this noise, and against two fixed dampings.
    dampings = ((noise[:, None, None] * radii).square() / _SCENE_POWER, 0.02, 1.0)
    gains = [
        (2 * power / (power + damping) - 1).mean(-1).expand(len(noise), -1) for damping in dampings
    ]
    volume = operator.domain.ndim == 3
    seen = noise.new_tensor([1.0] * len(_RADII) + [float(volume)] * len(_AXIAL))
    measured = observation.measured
    missing = noise * 0 if measured is None else 1 - measured.flatten(1).mean(1)
    flags = noise.new_tensor([bool(operator.stride), operator.domain.is_complex, volume])
    return torch.column_stack(
        [
            *(gain * seen for gain in gains),
            (noise / TYPICAL_NOISE).log().clamp(-4, 5) / 2,
            missing,
            flags.expand(len(noise), -1),
            2 * _neighbour_correlations(observation),
        ]
    )


def _power_on_rings(operator: LinearOperator) -> Tensor:
    """The spectrum of H'H: a row for each radius, and a column for each direction."""
    tensor, ndim = operator.placement.tensor, operator.domain.ndim
    angles = tensor(range(_DIRECTIONS)) * (math.pi * (3 - math.sqrt(5)))
    radii = tensor(_RADII + (_RADII[0],) * len(_AXIAL))[:, None]
    axial = tensor((0.0,) * len(_RADII) + _AXIAL)[:, None]
    across = radii * (angles.cos() if ndim > 1 else angles.cos().sign())
    frequencies = torch.broadcast_tensors(axial, radii * angles.sin(), across)
    return operator.gram.at(list(frequencies[-ndim:])).abs() / operator.strength


def _neighbour_correlations(observation: Observation) -> Tensor:
    """Of the noise, along z, y and x."""
    lags = [0.0] * 3
    if (correlation := observation.correlation) is not None:
        middle = [size // 2 for size in correlation.shape]
        for axis in range(-correlation.ndim, 0):
            place = list(middle)
            place[axis] -= 1
            lags[axis] = float(correlation[tuple(place)]) if middle[axis] else 0.0
    return observation.noise.new_tensor(lags).expand(len(observation.data), -1)
