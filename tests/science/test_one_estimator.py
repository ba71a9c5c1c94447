"""The shipped weights are a model like any other."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from models.synthetic.examples import dead_leaves
from tests.direct import blur, gaussian, invert, simulate
from tests.science.fine_tuning import fine_tune_briefly, without_tv

pytestmark = without_tv
LENS = blur(gaussian_filter(np.pad([[1.0]], 5), 1.5), "periodic")
SCAN = {"kind": "tomography", "angles_deg": np.arange(0, 180, 9.0), "size": 32}


def truths():
    return [dead_leaves(32, np.random.default_rng(seed)) for seed in range(4)]


@pytest.mark.parametrize("operator", [LENS, SCAN, {"kind": "identity"}], ids=lambda o: o["kind"])
def test_after_zero_steps_a_model_answers_as_the_default(operator, scene, tmp_path):
    model, *_ = fine_tune_briefly(
        tmp_path, operator=operator, dataset={"truths": truths()}, steps=0
    )
    data = simulate(scene[:32, :32], operator, noise=gaussian(0.03))["measurement"]
    own, default = invert(data, model=model, samples=2), invert(data, operator, samples=2)
    for name in ("mean", "std", "lower", "upper", "samples"):
        np.testing.assert_allclose(own[name], default[name], rtol=1e-5, atol=1e-6)


def test_a_trained_model_keeps_the_light_of_bright_spots(random, tmp_path):
    model, *_ = fine_tune_briefly(tmp_path, operator=LENS, dataset={"truths": truths()})
    truth = np.full((32, 32), 5.0)
    truth[8, 9], truth[22, 20] = 1e5, 3e4
    data = random.poisson(simulate(truth, LENS)["measurement"])
    mean = invert(data, model=model, noise={"kind": "poisson"})["mean"]
    assert mean[5:12, 6:13].sum() == pytest.approx(1e5, rel=0.02)
    assert mean[19:26, 17:24].sum() == pytest.approx(3e4, rel=0.03)


def test_the_default_tells_what_its_weights_leave_open(scene):
    data = simulate(scene[:32, :32], LENS, noise=gaussian(0.03))["measurement"]
    result = invert(data, LENS)
    parts = result["std_aleatoric"], result["std_epistemic"]
    np.testing.assert_allclose(np.hypot(*parts), result["std"], rtol=1e-5)
    assert 0.02 < parts[1].mean() / parts[0].mean() < 0.5
