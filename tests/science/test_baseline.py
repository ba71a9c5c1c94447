"""An unknown background is found with the scene, and named when it was left out."""

import json

import numpy as np
import pytest

from models.pipeline.tiles import grid
from tests.direct import blur, gaussian, invert
from tests.science.flawed_pictures import bell, blurred, peaks
from tests.science.scenes import rmse

LINE = bell(2, 1)
TRUTH = 60 * peaks(400, np.random.default_rng(2))
SPECTRUM = np.random.default_rng(3).normal(blurred(TRUTH, LINE), 0.5)
BACKGROUNDS = {"constant": np.full(400, 14.0), "smooth": np.linspace(25, 9, 400)}


@pytest.mark.parametrize(
    "prior", [None, pytest.param({"kind": "tv"}, marks=pytest.mark.slow)], ids=["auto", "tv"]
)
@pytest.mark.parametrize("kind", BACKGROUNDS)
def test_under_a_spectrum(kind, prior):
    clean = invert(SPECTRUM, blur(LINE), prior=prior)
    result = invert(SPECTRUM + BACKGROUNDS[kind], blur(LINE), baseline=kind, prior=prior)
    assert rmse(result["baseline"], BACKGROUNDS[kind]) < 0.25
    assert rmse(result["mean"], TRUTH) < 1.35 * rmse(clean["mean"], TRUTH)
    assert np.median(result["std"]) > np.median(clean["std"])
    assert not clean.warnings
    assert not result.warnings


@pytest.mark.parametrize("kind", BACKGROUNDS)
def test_left_out_it_is_named(kind):
    data = SPECTRUM + BACKGROUNDS[kind]
    assert json.loads(invert(data, blur(LINE)).remedies["baseline_suspected"]) == {"baseline": kind}
    assert not invert(data, blur(LINE), baseline="none").warnings


def test_under_a_decay(random):
    times = np.linspace(0, 30, 240)
    operator = {"kind": "decay", "times": times}
    curve = random.normal(500 * np.exp(-times / 2.5) + 40, 2)
    result = invert(curve, operator, baseline="constant")
    assert result["baseline"] == pytest.approx(40, abs=2)
    assert result["mean"].sum() == pytest.approx(500, rel=0.03)
    assert "baseline_suspected" in invert(curve, operator).warnings


@pytest.mark.parametrize(("size", "seed"), [(16, 0), (16, 1), (16, 2), (16, 3), (300, 0)])
def test_under_a_matrix_whose_data_show_no_floor(size, seed):
    random = np.random.default_rng(seed)
    truth = np.exp(-np.square(np.linspace(-3, 4, size)))
    matrix = random.standard_normal((3 * size, size))
    data = matrix @ truth + random.normal(7, 0.01, 3 * size)
    result = invert(data, {"kind": "matrix", "matrix": matrix}, baseline="constant")
    assert result["baseline"] == pytest.approx(7, abs=0.01)
    assert rmse(result["mean"], truth) < 0.003


def test_tiles_share_one_baseline(monkeypatch):
    monkeypatch.setattr(grid, "_BEST_PIXELS", {1: 700, 3: 1})
    background, prior = np.linspace(30, 10, 1600), {"kind": "tikhonov", "gamma": 0.1}
    data = np.tile(SPECTRUM, 4) + background
    result = invert(data, blur(LINE), baseline="smooth", noise=gaussian(0.5), prior=prior)
    assert result.summary["tiles"] > 1
    assert np.abs(result["baseline"] - background).max() < 0.5
