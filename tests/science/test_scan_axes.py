"""A scan's faults are the same whichever way its detector lies."""

import numpy as np

from models.noise.scans import scan_faults
from models.physics.instrument import Scan


def test_a_horizontal_axis_gives_the_same_faults_turned():
    cells, angles = np.linspace(-1, 1, 96), np.linspace(0, 2 * np.pi, 40)
    data = np.sqrt(np.clip(0.1 - (cells - 0.3 * np.cos(angles)[:, None, None]) ** 2, 0, None))
    data = data + np.random.default_rng(0).normal(0.1, 0.005, (40, 5, 96))
    data[..., 20] += 0.1
    scan, std = Scan(angles, 47.5, True), np.array(0.005)
    upright, _ = scan_faults(data, std, scan)
    lying, _ = scan_faults(data.swapaxes(1, 2), std, scan._replace(cell_axis=1))
    assert [one.name for one in lying] == ["air", "stripes"]
    for one, other in zip(upright, lying, strict=True):
        np.testing.assert_allclose(other.estimate, one.estimate.swapaxes(1, 2))
        np.testing.assert_allclose(other.modes, one.modes.swapaxes(2, 3))
