"""A sinogram with a column for each angle gives what its transpose gives."""

import numpy as np
import pytest

from models.common.errors import InputError
from tests.direct import TV, invert, simulate

DEGREES = np.arange(0.0, 180, 15)
SCAN = {"kind": "tomography", "angles_deg": DEGREES}
TURNED = SCAN | {"cells_first": True}


def disc(cells):
    miss = np.arange(cells) - (cells - 1) / 2 - 2 * np.cos(np.radians(DEGREES))[:, None]
    return 0.2 * np.sqrt(np.clip(9 - miss**2, 0, None))


@pytest.mark.parametrize("cells", [len(DEGREES), 16])
def test_raw_counts_with_their_flats_and_a_noise_for_each_sample(cells):
    random = np.random.default_rng(0)
    flat = random.uniform(900, 1100, (3, cells))
    counts = flat.mean(axis=0) * np.exp(-np.stack([disc(cells), disc(cells) / 2]))
    std = random.uniform(0.01, 0.05, counts.shape[1:])
    usual, turned = (
        invert(
            turn(counts),
            scan | {"flat": turn(flat)},
            prior=TV | {"gamma": 1.0},
            noise={"kind": "gaussian", "std": turn(std)},
        )
        for scan, turn in ((SCAN, np.asarray), (TURNED, lambda values: values.swapaxes(-1, -2)))
    )
    assert usual["mean"][0].sum() == pytest.approx(0.1 * np.pi * 9, rel=0.05)
    np.testing.assert_allclose(turned["mean"], usual["mean"], atol=1e-5)
    np.testing.assert_allclose(turned["residual"], usual["residual"].swapaxes(1, 2), atol=1e-2)


def test_what_it_cannot_mean_is_refused():
    cone = {"beam": "cone", "source_to_axis": 50.0, "source_to_detector": 90.0}
    with pytest.raises(InputError, match=r"12x16.*\(cells\)x12"):
        invert(disc(16), TURNED)
    with pytest.raises(InputError, match="cells_first"):
        simulate(np.ones((16, 16)), TURNED)
    with pytest.raises(ValueError, match="frames first"):
        invert(np.ones((4, 16, 12)), TURNED | cone)
