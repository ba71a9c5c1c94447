"""A slice in tiles against the same slice whole."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from models.common.errors import InputError
from models.networks.predictor import Predictor
from models.physics.convolution.instrument import ConvolutionInstrument
from models.pipeline.tiles import grid
from models.synthetic.examples import dead_leaves, shake_psf
from tests.direct import TV, blur, gaussian, invert, simulate, train
from tests.science.dense import assert_close
from tests.science.scenes import NOISE, SIGNAL_OPERATOR, held, rmse, signal_request, signals

SIGNAL = signals(25, 3).ravel()
SKEW = np.array([0.1, 0.5, 0.3, 0.1])


@pytest.fixture
def in_tiles(monkeypatch):
    def inverted(*arguments, **request):
        with monkeypatch.context() as patch:
            patch.setattr(grid, "_BEST_PIXELS", {1: 700, 2: 100**2, 3: 1})
            result = invert(*arguments, **request)
        assert result.summary["tiles"] > 1
        return result

    return inverted


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    return train(tmp_path_factory.mktemp("model"), **signal_request(signals(12, 0), steps=10))[0]


@given(st.lists(st.integers(1, 400), min_size=1, max_size=3), st.integers(1, 99_999), st.booleans())
def test_the_cores_cover_the_slice_once(shape, pixels, wraps):
    ndim = len(shape)
    shape = tuple(min(size, 120) for size in shape) if ndim == 3 else tuple(shape)
    instrument = ConvolutionInstrument(
        np.ones((3,) * ndim), (1,) * ndim, "periodic" if wraps else "open"
    )
    covered = np.zeros(shape, int)
    for window, core in (tiles := grid.tiles_of(instrument, shape, pixels)):
        covered[core] += 1
        assert all(w.start <= c.start < c.stop <= w.stop for w, c in zip(window, core, strict=True))
    assert np.all(covered == bool(tiles))


def test_tiles_shrink_with_the_free_memory():
    instrument, shape = ConvolutionInstrument(np.ones((9, 9)), (4, 4)), (8192, 8192)
    for free in (1 << 27, 1 << 29, 1 << 36):
        tiles = grid.tiles_of(instrument, shape, grid.tile_pixels(2, 400, free, "cpu"))
        assert min(free / 4, 3e8) < 400 * grid.largest_tile(tiles, shape) < free


@pytest.mark.parametrize(
    "operator",
    [
        blur(SKEW),
        blur(SKEW, "periodic"),
        blur(SKEW, "zero"),
        blur(SKEW, "zero", downsample=2),
        blur(SKEW, "periodic", downsample=3),
        {"kind": "identity"},
        {"kind": "mask", "mask": np.arange(SIGNAL.size) % 7},
    ],
    ids=["open", "periodic", "zero", "zero by 2", "periodic by 3", "identity", "mask"],
)
def test_a_gaussian_posterior_is_the_same(operator, in_tiles, random):
    data = simulate(SIGNAL, operator, noise=NOISE)["measurement"]
    look = np.resize(SIGNAL, len(data) * operator.get("downsample", 1))
    request = {
        "noise": gaussian(random.uniform(0.02, 0.04, data.shape)),
        "prior": {"kind": "tikhonov", "gamma": 50.0},
        "reference": {"array": look, "std": 0.3},
    }
    whole, tiled = invert(data, operator, **request), in_tiles(data, operator, **request, samples=3)
    for name in whole:
        np.testing.assert_allclose(tiled[name], whole[name], atol=1e-5, err_msg=name)
    assert np.std((tiled["samples"] - whole["mean"]) / whole["std"]) == pytest.approx(1, abs=0.1)


def test_a_picture_chooses_its_numbers_once_and_shows_no_seam(in_tiles):
    operator = blur(shake_psf(5))
    scene = dead_leaves(144, np.random.default_rng(2))
    data = simulate(scene, operator, noise=NOISE)["measurement"]
    whole, tiled = invert(data, operator, prior=TV), in_tiles(data, operator, prior=TV)
    assert np.abs((tiled["mean"] - whole["mean"]) / whole["std"]).max() < 0.5
    assert tiled["std"].mean() == pytest.approx(whole["std"].mean(), rel=0.05)
    assert tiled.summary["misfit"] == pytest.approx(whole.summary["misfit"], rel=0.05)


def test_the_shipped_network_is_as_right_and_as_sure_in_tiles(in_tiles):
    operator = blur(shake_psf(5))
    scene = dead_leaves(144, np.random.default_rng(2))
    data, truth = simulate(scene, operator, noise=NOISE)["measurement"], scene[2:-2, 2:-2]
    whole, tiled = invert(data, operator), in_tiles(data, operator, samples=2)
    assert tiled.summary["weights"] == whole.summary["weights"]
    assert rmse(tiled["mean"], truth) < 1.08 * rmse(whole["mean"], truth)
    for axis in (0, 1):  # A seam would be a line of errors.
        worst = [np.square(r["mean"] - truth).mean(axis).max() for r in (tiled, whole)]
        assert worst[0] < 1.4 * worst[1]
    assert tiled["std"].mean() == pytest.approx(whole["std"].mean(), rel=0.15)
    assert np.std((tiled["samples"] - tiled["mean"]) / tiled["std"]) == pytest.approx(1, abs=0.15)


def test_an_empty_background_does_not_choose_the_prior(in_tiles, monkeypatch):
    monkeypatch.setattr("models.pipeline.tiles.survey._SAMPLE_SIDES", {1: 400})
    scene, operator = np.r_[np.zeros(6000), SIGNAL[:400]], {"kind": "identity"}
    data = simulate(scene, operator, noise=gaussian(0.05))["measurement"]
    tiled, alone = in_tiles(data, operator), invert(data[-400:], operator)
    assert rmse(tiled["mean"][-400:], SIGNAL[:400]) < 1.2 * rmse(alone["mean"], SIGNAL[:400])


def test_a_model_gives_the_same(model, in_tiles):
    data = simulate(SIGNAL, SIGNAL_OPERATOR, noise=NOISE)["measurement"]
    whole, tiled = invert(data, model=model), in_tiles(data, model=model)
    assert np.abs((tiled["mean"] - whole["mean"]) / whole["std"])[30:-30].max() < 0.1
    assert_close(tiled["std"], whole["std"], 0.01)


def test_a_tile_with_nothing_measured_is_like_the_rest(model, in_tiles):
    scene = signals(50, 3).ravel()
    data = simulate(scene, SIGNAL_OPERATOR, noise=NOISE)["measurement"]
    data[1000:2600] = np.nan
    tiled = in_tiles(data, model=model)
    bounds = {name: tiled[name][1500:2000] for name in ("lower", "upper")}
    assert tiled["std"][1800] == pytest.approx(scene.std(), rel=0.15)
    assert held(bounds, scene[1504:2004]) > 0.8
    with pytest.raises(InputError, match="slice 2 holds no measured"):
        in_tiles(np.stack([data, np.nan * data]), model=model)


def test_a_batch_of_slices_is_each_alone(model):
    stack = simulate(signals(5, 1), SIGNAL_OPERATOR, noise=NOISE)["measurement"]
    stack[2, 20:25] = np.nan
    together = invert(stack, model=model)
    for index, data in enumerate(stack):
        for name, values in invert(data, model=model).items():
            assert_close(together[name][index], values, 1e-3)


@pytest.mark.parametrize(("shape", "fits"), [((1800,), True), ((25, 72), True), ((300,), False)])
def test_a_lack_of_memory_leads_to_smaller_pieces(model, monkeypatch, shape, fits):
    data, predict = SIGNAL[: np.prod(shape)].reshape(shape), Predictor.predict
    expected = invert(data, model=model, noise=gaussian(0.1))["mean"]

    def in_little_memory(self, observation, member=None):
        if observation.data.numel() > (900 if fits else 200):
            raise torch.OutOfMemoryError
        return predict(self, observation, member)

    monkeypatch.setattr(Predictor, "predict", in_little_memory)
    if fits:
        assert_close(invert(data, model=model, noise=gaussian(0.1))["mean"], expected, 0.01)
    else:
        with pytest.raises(torch.OutOfMemoryError):
            invert(data, model=model)


def test_each_channel_is_tiled_for_its_own_psf_with_gaps_in_the_noise(in_tiles, random):
    operator = {"kind": "channels", "operators": [blur(SKEW), blur(np.hanning(41), "zero")]}
    data = np.stack([SIGNAL, SIGNAL[::-1]])
    stds = np.where(random.random(data.shape) < 0.05, np.nan, 0.05)
    request = {"noise": gaussian(stds), "prior": {"kind": "tikhonov", "gamma": 20.0}}
    whole, tiled = invert(data, operator, **request), in_tiles(data, operator, **request)
    for name in ("mean", "std"):
        assert_close(tiled[name], whole[name], 1e-3)


def test_tiles_share_the_level_of_a_gaussian_prior(in_tiles):
    ramp = np.linspace(0, 1, len(SIGNAL))
    prior = {"kind": "gaussian", "std": 0.1}
    result = in_tiles(ramp, {"kind": "identity"}, noise=gaussian(0.1), prior=prior)
    assert_close(result["mean"], (ramp + result.summary["prior_mean"]) / 2)
