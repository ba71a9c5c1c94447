"""`across`, and stacks of decays that are answered in blocks."""

import numpy as np
import pytest
from scipy import ndimage, signal

from models.common.errors import InputError
from models.series.drift import find_drift
from tests.direct import blur, invert
from tests.science.blurs import round_psf, specimen
from tests.science.scenes import held, rmse

PSF = round_psf("gaussian", 3.2, 11)
TIMES = 0.08 * np.arange(160)
RESPONSE = np.exp(-(((TIMES - 1.2) / 0.12) ** 2) / 2)
DECAY = {"kind": "decay", "times": TIMES, "response": RESPONSE}
EVERY_LIFETIME = {"box": [[None, None]] * 2, "statistic": "centroid", "per_slice": True}


def drifting(random, frames=10):
    scene = 25 * ndimage.gaussian_filter(specimen((64, 64), random)[0], 0.6) + 1
    shifts = np.outer(np.arange(frames) - (frames - 1) / 2, (0.4, -0.6))
    return np.array([ndimage.shift(scene, one, mode="reflect") for one in shifts]), shifts


def counted(frames, random):
    counts = random.poisson(signal.fftconvolve(frames.clip(0), PSF[None], "valid").clip(0))
    return counts, frames[:, 5:-5, 5:-5]


def decays(lifetimes, photons, random):
    """One lifetime each."""
    clean = signal.fftconvolve(np.exp(-TIMES / lifetimes.reshape(-1, 1)), RESPONSE[None])[:, :160]
    clean = clean.clip(0) * photons / clean.sum(1, keepdims=True)
    return random.poisson(clean).reshape(*lifetimes.shape, -1)


def test_the_drift_is_found(random):
    frames, shifts = drifting(random)
    assert np.abs(find_drift(random.poisson(10 * frames.clip(0)) * 1.0) - shifts).max() < 0.3


def test_a_time_lapse_gains_and_keeps_a_flash(random):
    frames, _ = drifting(random)
    frames[4] += ndimage.gaussian_filter(600.0 * (np.indices((64, 64)) == 30).all(0), 1.2)
    counts, truth = counted(frames, random)
    flash, always = [[4, 5], [20, 31], [20, 31]], [[None, None], [4, 14], [4, 14]]
    regions = [{"box": box, "statistic": "sum"} for box in (flash, always)]
    alone = invert(counts, blur(PSF))
    joined = invert(counts, blur(PSF), across="T", regions=regions, samples=2)
    assert 20 * np.log10(rmse(alone["mean"], truth) / rmse(joined["mean"], truth)) > 2
    assert held(joined, truth) > 0.85
    assert joined["samples"].shape == (2, *truth.shape)
    assert joined.regions[0].estimate == pytest.approx(truth[4, 20:31, 20:31].sum(), abs=0.15 * 600)
    total = joined.regions[1]
    assert total.estimate == pytest.approx(truth[:, 4:14, 4:14].sum(), abs=3 * total.std)
    # No method knows a sum of counts much better than its root, however the frames are joined.
    assert total.std > 0.5 * np.sqrt(total.estimate)


def test_unrelated_slices_stand_alone(random):
    counts, _ = counted(np.array([drifting(random, 1)[0][0] for _ in range(4)]), random)
    joined = invert(counts, blur(PSF), across="T")
    assert "slices_not_joined" in joined.warnings
    np.testing.assert_array_equal(joined["mean"], invert(counts, blur(PSF))["mean"])


@pytest.mark.parametrize("across", ["YX", "TT"])
def test_axes_that_stack_nothing_are_refused(across):
    with pytest.raises(InputError) as refusal:
        invert(np.ones((3, 12, 12)), blur(PSF), across=across)
    assert refusal.value.code == "invalid_across"


def test_the_mean_lifetimes_of_a_stack_are_covered(random):
    lifetimes = random.uniform(0.8, 3, 100)
    result = invert(decays(lifetimes, 3000, random), DECAY, regions=[EVERY_LIFETIME])
    errors, stds = result["mean_lifetime"] - lifetimes, result["mean_lifetime_std"]
    assert 0.82 <= np.mean(np.abs(errors) < 1.645 * stds) <= 0.99
    assert rmse(stds, 0) < 2 * rmse(errors, 0)
    estimates = [row.estimate for row in result.regions]
    np.testing.assert_allclose(estimates, result["mean_lifetime"], rtol=1e-4)
    assert (result.fit, result.summary["noise"]) == ("good", "poisson")


def test_a_picture_of_decays_gains_and_keeps_its_edge(random):
    lifetimes = np.repeat([[1.0] * 5 + [2.5] * 5], 10, axis=0)
    counts = decays(lifetimes, 400, random)
    alone, joined = (invert(counts, DECAY, across=one)["mean_lifetime"] for one in (None, "YX"))
    assert rmse(joined, lifetimes) < 0.6 * rmse(alone, lifetimes)
    assert joined[:, 4:6].mean(0) == pytest.approx([1.0, 2.5], rel=0.15)


def test_the_stopped_flow_series_in_one_request(shared_data):
    folder = shared_data / "signals" / "stopped_flow"
    table, response = (np.loadtxt(folder / name) for name in ("measurement_split.dat", "irf.dat"))
    operator = {"kind": "decay", "times": table[1:513, 0], "response": response[:512]}
    result = invert(table[1:513, 1:].T, operator, across="T", regions=[EVERY_LIFETIME])
    early, late = result.regions[12], result.regions[-1]
    assert early.upper < late.lower
    assert len(result.regions) == 124
