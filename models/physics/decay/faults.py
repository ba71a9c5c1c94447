"""Faults of a decay's recording."""

from dataclasses import replace

import numpy as np

from models.common.shapes import Values
from models.physics.fault import Fault, Parameter


def light_before_the_pulse(curve: Values) -> Fault:
    """Both parts look alike there, so they are fitted together."""
    peak = float(np.nanmax(np.abs(curve))) or 1.0
    return Fault(
        "earlier_pulses",
        "there is light before the pulse: from the pulses before it, or a constant",
        (Parameter("earlier_pulses", 1.0, least=0), Parameter("dark_level", 0.01 * peak, least=0)),
        lambda curve, values: curve - values[1],
        lambda decay, values: replace(decay, earlier_pulses=float(values[0])),
    )


def _steadied(echoes: Values, values: Values) -> Values:
    """Imperfect refocusing lowers the first echo and raises the second, and soon fades."""
    number = np.arange(echoes.shape[-1])
    return np.asarray(echoes * np.exp((values[0] + values[1] * number) * (-0.5) ** number))


ECHO_OSCILLATION = Fault(
    "echo_oscillation",
    "the first echoes alternate, as after imperfect refocusing pulses",
    (Parameter("first_echo_loss", 0.15), Parameter("echo_oscillation", 0.05)),
    _steadied,
)
