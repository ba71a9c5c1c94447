"""Faults of a trajectory through k-space."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from models.common.errors import Notice
from models.common.shapes import Values
from models.physics.fault import Alternative, Fault, Parameter

_GOLDEN_STEPS = (111.246118, 137.507764, 68.753882, 23.628143)


def delay_fault(trajectory: Values) -> Fault:
    """Each gradient lags the readout (Peters et al. 2003), with terms between oblique axes."""
    ndim = trajectory.shape[-1]
    pairs = list(combinations_with_replacement(range(ndim), 2))
    names = ("".join(dict.fromkeys("zyx"[n - ndim] for n in pair)) for pair in pairs)

    def delayed(instrument: Any, values: Values) -> Any:
        delays = np.zeros((ndim, ndim))
        delays[tuple(np.transpose(pairs))] = delays[tuple(np.transpose(pairs)[::-1])] = values
        places = instrument.trajectory
        return replace(instrument, trajectory=places + _velocities(places) @ delays)

    return Fault(
        "gradient_delay",
        "the gradients are not in step with the readout",
        tuple(Parameter(f"gradient_delay_{name}", 1.0, "samples") for name in names),
        applied=delayed,
        is_rigid=True,
    )


def _velocities(trajectory: Values) -> Values:
    """For each sample, the shorter of the steps beside it, since the other may join readouts."""
    steps = np.diff(trajectory, axis=-2)
    before = np.concatenate([steps[..., :1, :], steps], -2)
    after = np.concatenate([steps, steps[..., -1:, :]], -2)
    sizes = [np.linalg.norm(step, axis=-1, keepdims=True) for step in (before, after)]
    return np.where(sizes[0] < sizes[1], before, after)


def misreadings(instrument: Any, data: Values) -> Iterator[Alternative]:
    places = instrument.trajectory
    radii = np.linalg.norm(places, axis=-1)
    message = (
        "The samples fit far better once they are divided by their distance from the centre of "
        "k-space, so they were probably multiplied by density weights. Give them as measured."
    )
    inverses = radii.mean() / np.where(radii > 0, radii, np.nan)
    yield Alternative(Notice("density_weighted", message), instrument, data * inverses)
    if places.ndim != 3 or places.shape[-1] != 2:
        return
    first, count = places[0] @ [1j, 1], len(places)
    for step in (*_GOLDEN_STEPS, 180 / count, 360 / count):
        turned = first * np.exp(1j * np.radians(step) * np.arange(count))[:, None]
        message = (
            f"The samples fit far better if each readout is turned by {step:.3f} degrees from the "
            "one before. Make the `trajectory` with that step."
        )
        other = replace(instrument, trajectory=np.stack([turned.imag, turned.real], -1))
        yield Alternative(Notice("other_spoke_angle", message), other, data)
