"""Inputs that break other tools, for the estimators that need no training."""

from functools import cache, partial
from itertools import product

import numpy as np
import pytest

from models.common.errors import DivergedError, InputError
from models.synthetic.examples import dead_leaves
from tests.direct import TV, blur, gaussian, invert, simulate
from tests.science.dense import assert_close
from tests.science.known_faults import TV_IS_TOO_SURE_IN_A_HOLE
from tests.science.scenes import rmse

BOUNDARIES = ["open", "periodic", "zero"]
TIKHONOV = {"kind": "tikhonov"}
WAYS = {
    "analytic": {"estimator": "analytic"},
    "tv": {"prior": TV},
    "auto": {},
    "tikhonov": {"prior": TIKHONOV},
    "gaussian": {"prior": {"kind": "gaussian"}},
    "sampled": {"estimator": "posterior"},
}


def bell(width, size=None):
    x = np.arange(size or 6 * int(width) + 1)
    x = x - len(x) // 2
    psf = np.exp(-(x**2 + x[:, None] ** 2) / (2 * width**2))
    return psf / psf.sum()


def measured(truth, operator, std=0.01):
    return simulate(truth, operator, noise=gaussian(std))["measurement"].astype(float)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("psf_shape", [(4, 4), (4, 5)])
def test_an_impulse_returns_to_its_pixel(psf_shape, boundary, way, random):
    psf, data = random.random(psf_shape) + 0.2, np.zeros((12, 13))
    data[3:7, 5 : 5 + psf_shape[1]] = psf / psf.sum()
    if way == "sampled":
        request = WAYS[way] | {"prior": {"kind": "tv", "gamma": 30.0}}
    else:
        request = WAYS[way]
    mean = invert(data, blur(psf, boundary), noise=gaussian(0.003), **request)["mean"]
    assert np.unravel_index(mean.argmax(), mean.shape) == (5, 7)


@pytest.mark.parametrize("shape", [(45, 45), (37, 53), (5, 128), (101,), (840, 643)], ids=str)
def test_results_keep_the_size(shape, random):
    psf = bell(1) if len(shape) == 2 else np.ones(4)
    large = {"noise": gaussian(0.3), "prior": {"kind": "gaussian", "std": 1.0}}
    is_large = shape == (840, 643)
    result = invert(
        random.random(shape),
        blur(psf, "periodic" if is_large else "open"),
        **(large if is_large else {}),
    )
    names = ["mean", "std", "lower", "upper", "residual", "excluded"]
    names += [] if is_large else ["std_aleatoric", "std_epistemic"]
    assert {name: values.shape for name, values in result.items()} == dict.fromkeys(names, shape)


def test_a_sixteen_bit_psf_is_normalised(scene):
    psf = np.round(bell(1) / bell(1).max() * 65535).astype(np.uint16)
    data = measured(scene[:30, :30], blur(psf))
    raw, scaled = invert(data, blur(psf)), invert(data, blur(psf / psf.sum()))
    assert_close(raw["mean"], scaled["mean"], 1e-5)
    assert set(raw.warnings) - set(scaled.warnings) == {"psf_normalized"}


@pytest.mark.parametrize(("psf", "cause"), [([0, 0], "all zeros"), ([1, -1], "sums to zero")])
def test_an_unusable_psf_is_refused(psf, cause):
    with pytest.raises(InputError, match=cause):
        invert(np.ones(20), blur(psf))


@pytest.mark.parametrize("way", ["tv", "tikhonov"])
def test_a_difference_filter_works_unnormalised(way, random):
    truth = np.repeat(random.random(10), 8)
    data = measured(truth, operator := blur([1, -1], "periodic", normalize=False), 0.003)
    mean = invert(data, operator, noise=gaussian(0.003), **WAYS[way])["mean"]
    assert np.std(mean - truth) < {"tv": 0.005, "tikhonov": 0.012}[way]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("psf_size", [20, 27])
def test_a_psf_as_large_as_the_picture(psf_size, boundary, scene):
    side = 20 + (psf_size - 1) * (boundary == "open")
    start = (psf_size - 1 - psf_size // 2) * (boundary == "open")
    data = measured(scene[:side, :side], operator := blur(bell(1.2, psf_size), boundary), 0.003)
    truth = scene[start : start + 20, start : start + 20]
    assert np.std(invert(data, operator, prior=TV)["mean"] - truth) < 0.45 * np.std(data - truth)


def test_an_off_centre_psf_is_flagged_and_can_be_centred():
    psf, data = np.roll(bell(1, 15), (4, -3), (0, 1)), np.zeros((21, 21))
    data[7:14, 7:14] = bell(1)
    assert "peak" in invert(data, blur(psf), estimator="analytic").warnings["psf_off_center"]
    centred = invert(data, blur(psf, center="peak"), estimator="analytic")
    assert centred["mean"].argmax() == data.argmax()
    assert "psf_off_center" not in centred.warnings


def test_a_psf_between_pixels_is_centred_by_its_centroid():
    psf = np.exp(-((np.arange(16) - 9.4) ** 2) / 3)
    impulse = np.eye(31)[15]
    blurred = simulate(impulse, blur(psf, "zero", center="centroid"))["measurement"]
    assert blurred @ np.arange(31) == pytest.approx(15, abs=0.05)
    assert blurred.sum() == pytest.approx(1)


def test_shake_kernels_are_not_off_centre(shared_data):
    paths = sorted(shared_data.glob("camera_shake/psf/*.npy"))
    assert len(paths) == 8
    for path in paths:
        assert "psf_off_center" not in simulate(np.ones((30, 30)), blur(np.load(path))).warnings


@pytest.mark.parametrize("way", ["tv", "tikhonov"])
def test_a_cropped_ramp_does_not_ring(way):
    ramp = np.tile(np.linspace(0, 1, 52), (52, 1))
    result = invert(measured(ramp, blur(bell(2)), 0.002), blur(bell(2)), **WAYS[way])
    assert np.diff(result["mean"].mean(axis=0)).min() > 0
    # Either prior flattens the last pixels, which the frame sees least.
    assert np.abs(result["mean"] - ramp[6:-6, 6:-6]).max() < {"tv": 0.05, "tikhonov": 0.03}[way]
    wider = {"tv": 1.4, "tikhonov": 1.03}[way]
    assert result["std"][:, [0, -1]].mean() > wider * result["std"][10:-10, 10:-10].mean()


@pytest.mark.parametrize("given", [False, True], ids=["estimated", "given"])
@pytest.mark.parametrize("way", ["analytic", "tv", "tikhonov", "gaussian"])
def test_results_scale_with_the_data(case, way, given, random):
    data = case.measure(random, 0.05)

    def scaled(factor):
        noise = gaussian(0.05 * factor) if given else None
        return invert(data * factor, case.operator, noise=noise, **WAYS[way])

    plain = scaled(1)
    for factor in (1000, 1e-9):
        for name, values in scaled(factor).items():
            if name in ("mean", "std"):
                assert_close(values / factor, plain[name], 1e-3)


@pytest.mark.parametrize("level", [0.0, 7.0])
@pytest.mark.parametrize("way", ["auto", "analytic", "tv", "tikhonov", "gaussian"])
def test_flat_measurements_give_finite_results(case, way, level):
    result = invert(np.full(case.data_shape, level), case.operator, **WAYS[way])
    assert all(np.isfinite(values).all() for values in result.values())
    sees_a_level = np.allclose(case.matrix.sum(axis=1)[np.abs(case.matrix).any(axis=1)], 1)
    if level == 0 or sees_a_level:
        np.testing.assert_allclose(result["mean"], level, atol=1e-3)


@cache
def with_a_hole(way):
    scene = dead_leaves(96, np.random.default_rng(1))
    truth, operator = scene[:24, :24], blur(bell(0.7, 3), "periodic")
    data, hole = measured(truth, operator), np.zeros((24, 24), bool)
    hole[9:15, 9:15] = True
    data[hole], data[2, 3] = np.nan, np.inf
    return truth, hole, invert(data, operator, **WAYS[way])


@pytest.mark.parametrize("way", ["tv", "tikhonov", "sampled"])
def test_gaps_are_filled_with_a_larger_std(way):
    truth, hole, result = with_a_hole(way)
    assert np.corrcoef(result["mean"][hole], truth[hole])[0, 1] > 0.7
    assert result["std"][10:14, 10:14].mean() > 2 * result["std"][~hole].mean()
    assert not result["residual"][hole].any()


@pytest.mark.parametrize(
    "way", [pytest.param("tv", marks=TV_IS_TOO_SURE_IN_A_HOLE), "tikhonov", "sampled"]
)
def test_the_std_in_a_gap_covers_the_error(way):
    truth, hole, result = with_a_hole(way)
    assert np.mean((np.abs(result["mean"] - truth) < 3 * result["std"])[hole]) > 0.8


def test_the_default_finds_no_light_in_no_counts():
    result = invert(np.zeros((28, 28)), blur(bell(0.7, 3), "zero"), noise={"kind": "poisson"})
    assert 0 <= result["mean"].min() <= result["upper"].max() < 1e-6


@pytest.mark.parametrize(
    ("light", "prior"),
    [(3, None), *product([0, 3], [TV, TV | {"nonnegative": True}, TIKHONOV])],
    ids=str,
)
def test_counts_with_zeros_and_negatives(prior, light, scene, random):
    truth = light * (scene[:28, :28] > 0.5)
    light = simulate(truth, operator := blur(bell(0.7, 3), "zero"))["measurement"].clip(0)
    data = random.poisson(light) + 0.1 * truth.any() * random.standard_normal(truth.shape)
    result = invert(data, operator, noise={"kind": "poisson"}, prior=prior)
    assert rmse(result["mean"], truth) <= 0.72 * rmse(data, truth)


def test_a_wrong_width_is_a_poor_fit(scene):
    data = measured(scene, blur(bell(3, 25), "periodic"), 0.002)
    right = invert(data, blur(bell(3, 25), "periodic"), noise=gaussian(0.002), prior=TV)
    assert "poor_fit" not in right.warnings
    assert 0.8 < right.summary["misfit"] < 1.1
    wrong = partial(invert, data, blur(bell(6, 37), "periodic"), noise=gaussian(0.002))
    assert "poor_fit" in wrong(calibrate=False).warnings
    assert {"calibrated", "psf_too_wide"} <= set(wrong().warnings)


@pytest.mark.parametrize(
    ("shape", "axis"), [((9, 11, 3), 2), ((9, 11, 4), 2), ((3, 9, 11), 0), ((1, 9, 11), 0)]
)
def test_channels_are_inverted_one_by_one(shape, axis, random):
    data, request = (
        random.random(shape),
        {"noise": gaussian(0.1), "prior": TIKHONOV | {"gamma": 2.0}},
    )
    whole = invert(data, blur(bell(1)), samples=2, **request)
    assert whole["samples"].shape == (2, *shape)
    last = invert(data.take(-1, axis), blur(bell(1)), **request)
    assert_close(whole["mean"].take(-1, axis), last["mean"], 1e-6)


@pytest.mark.parametrize("shape", [(1, 40), (40, 1)])
def test_matlab_vectors_are_signals(shape, random):
    data, psf = random.random(40), np.array([1.0, 2, 1])
    for operator in (blur(psf), blur(psf[None]), blur(psf[:, None]), {"kind": "identity"}):
        flat = operator | ({"psf": psf} if "psf" in operator else {})
        mean = invert(data.reshape(shape), operator, prior=TIKHONOV)["mean"]
        assert_close(mean, invert(data, flat, prior=TIKHONOV)["mean"].reshape(shape), 1e-6)


@pytest.mark.parametrize("way", ["tv", "tikhonov"])
def test_divergence_is_an_error_and_never_a_result(way, random):
    data, operator = random.random((30, 30)), blur(bell(1))
    with pytest.raises(DivergedError, match="units"):
        invert(1e20 * data, operator, noise=gaussian(1e19), prior={"kind": way, "gamma": 1e300})
    with pytest.raises(InputError, match="below the rounding"):
        invert(data, operator, noise=gaussian(1e-200), prior={"kind": way})


def test_a_cut_search_says_so(scene, monkeypatch):
    monkeypatch.setattr("models.estimators.mode._EFFORT", (1e-6, 5))
    request = {"noise": gaussian(0.01), "prior": {"kind": "tv", "gamma": 5.0}}
    assert "not_converged" in invert(scene[:40, :40], blur(bell(1)), **request).warnings
