"""The uncertain parameters of a user's own forward model."""

import numpy as np
import pytest
import torch

import bpinn
from tests.library.scenes import noisy, scene

TRUTH = scene(32, 32)


def two_cameras(f, shift, gain=1.0):
    """The second is displaced along the rows, and has a gain of its own."""
    ramp = torch.exp(-2j * torch.pi * torch.fft.rfftfreq(32, dtype=f.dtype) * shift)
    return torch.stack([f, gain * torch.fft.irfft(torch.fft.rfft(f) * ramp, 32)])


def operator(**parameters):
    return bpinn.LinearOperator.from_functions(two_cameras, (32, 32), parameters=parameters)


DATA = noisy(two_cameras(torch.tensor(TRUTH), 0.8, 1.06).numpy())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_they_are_fitted_with_intervals():
    result = bpinn.invert(DATA, operator(shift=(0.2, 0.5), gain=(1, 0.1)))
    exact = bpinn.invert(DATA, operator(shift=(0.8, 0), gain=(1.06, 0)))
    assert (result.fit, exact.calibration) == ("good", [])
    for row, true, most in zip(result.calibration, (0.8, 1.06), (0.03, 0.01), strict=True):
        assert abs(row["estimate"] - true) < 3 * row["std"] < 3 * most
    errors = [np.linalg.norm(one.mean - TRUTH) for one in (result, exact)]
    assert errors[0] < 1.1 * errors[1]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_that_the_data_do_not_fix_widens_std_samples_and_regions():
    def dimmed(f, gain):
        return gain * f

    made = bpinn.LinearOperator.from_functions(dimmed, (32, 32), parameters={"gain": (1, 0.05)})
    result = bpinn.invert(noisy(TRUTH), made)
    (row,) = result.calibration
    assert (row["estimate"], row["std"]) == pytest.approx((1, 0.05), abs=0.025)
    expected = row["std"] * TRUTH.mean()
    (whole,) = result.regions({"box": [[0, 32], [0, 32]]})
    assert whole["std"] == pytest.approx(expected, rel=0.15)
    assert result.sample(200).mean((1, 2)).std() == pytest.approx(expected, rel=0.25)
    assert result.std[TRUTH > 0.6].mean() > 0.6 * row["std"]
