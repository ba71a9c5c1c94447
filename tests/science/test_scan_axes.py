"""A scan's faults are the same whichever way its detector lies."""

import numpy as np

from models.noise.scans import scan_faults
from models.specs.operators.instrument import Scan


def test_a_horizontal_axis_gives_the_same_faults_turned():
    cells, angles = np.linspace(-1, 1, 48), np.linspace(0, 2 * np.pi, 40)
    data = np.sqrt(np.clip(0.3 - cells**2, 0, None)) + 0.2
    data = data + np.random.default_rng(0).normal(0, 0.01, (40, 5, 48))
    data[..., 20] += 0.3
    upright, _ = scan_faults(data, np.array(0.01), Scan(angles, 23.5, True))
    lying, _ = scan_faults(data.swapaxes(1, 2), np.array(0.01), Scan(angles, 23.5, True, 1))
    assert [one.name for one in lying] == ["air", "stripes"]
    for one, other in zip(upright, lying, strict=True):
        np.testing.assert_allclose(other.estimate, one.estimate.swapaxes(1, 2))
        np.testing.assert_allclose(other.modes, one.modes.swapaxes(2, 3))
