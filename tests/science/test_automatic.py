"""Numbers that are left out are found from the data."""

from functools import cache

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from models.common.errors import InputError
from models.noise.poisson import fit_detector
from models.noise.white import white_noise_std
from models.specs.noise import PoissonNoise
from models.synthetic.examples import dead_leaves, shake_psf
from tests.direct import TV, blur, gaussian, invert, simulate
from tests.science.dense import centred_fft
from tests.science.known_faults import TV_IS_TOO_WIDE


def rmse(result, truth):
    return np.sqrt(np.mean(np.abs(result["mean"] - truth) ** 2))


SETUPS = {
    "blur": (blur(shake_psf(9), "periodic"), 0.01),
    "denoising": ({"kind": "identity"}, 0.08),
    "tomography": (
        {"kind": "tomography", "angles_deg": np.arange(0, 180, 9.0), "cells": 92, "size": 64},
        0.3,
    ),
}


@cache
def answered(name):
    operator, std = SETUPS[name]
    # With a photograph's texture.
    texture = 0.15 * gaussian_filter(np.random.default_rng(0).standard_normal((64, 64)), 1)
    truth = dead_leaves(96, np.random.default_rng(1))[:64, :64] + texture
    data = simulate(truth, operator, noise=gaussian(std))["measurement"]
    return truth, data, invert(data, operator, prior=TV)


@pytest.mark.parametrize(
    ("name", "coverage", "width"),
    [
        ("blur", (0.9, 0.95), (1.0, 1.25)),
        pytest.param("denoising", (0.88, 0.95), (0.95, 1.25), marks=TV_IS_TOO_WIDE),
        ("tomography", (0.88, 0.94), (0.95, 1.15)),
    ],
)
def test_the_intervals_of_tv_hold(name, coverage, width):
    truth, _, result = answered(name)
    inside = np.mean((result["lower"] <= truth) & (truth <= result["upper"]))
    assert coverage[0] < inside < coverage[1]
    assert width[0] < result["std"].mean() / rmse(result, truth) < width[1]


@pytest.mark.parametrize("name", SETUPS)
def test_gamma_and_noise_are_near_the_best(name):
    (operator, std), (truth, data, result) = SETUPS[name], answered(name)
    assert result.summary["noise_std"] == pytest.approx(std, rel=0.07)
    noise, gamma = gaussian(result.summary["noise_std"]), result.summary["gamma"]
    same, *others = (
        invert(data, operator, noise=noise, prior={"kind": "tv", "gamma": factor * gamma})
        for factor in (1, 0.4, 2.5)
    )
    assert rmse(same, result["mean"]) < 0.005 * rmse(result, truth)
    assert rmse(result, truth) < 1.005 * min(rmse(other, truth) for other in others)


def test_each_slice_gets_its_own_level(scene, random):
    stds = np.array([0.04, 0.08, 0.16])
    result = invert(
        scene + stds[:, None, None] * random.standard_normal((3, 96, 96)), {"kind": "identity"}
    )
    np.testing.assert_allclose(result.per_slice["noise_std"], stds, rtol=0.1)
    assert result.summary["gamma"] == np.median(result.per_slice["gamma"])


@pytest.mark.parametrize("shape", [(3000,), (90, 90), (20, 30, 30)], ids=str)
def test_white_noise_is_read_through_a_signal_and_gaps(shape, random):
    signal = 50 * np.sin(np.indices(shape).sum(axis=0) / 9)
    data = np.where(random.random(shape) < 0.01, np.nan, signal + random.standard_normal(shape))
    assert white_noise_std(data) == pytest.approx(1, rel=0.07)


@pytest.mark.parametrize(("gain", "offset", "read_std"), [(1, 0, 0), (2.5, 100, 0), (0.5, 0, 4)])
def test_a_detector_is_read_from_its_picture(gain, offset, read_std, random):
    light = 110 + 100 * np.sin(np.indices((250, 250)).sum(axis=0) / 30)
    data = (
        gain * random.poisson(light / gain)
        + offset
        + read_std * random.standard_normal(light.shape)
    )
    found = fit_detector(data, PoissonNoise(kind="poisson"))
    assert found.gain == pytest.approx(gain, rel=0.03)
    assert found.offset == pytest.approx(offset, abs=0.5)
    assert found.read_std == pytest.approx(read_std, abs=0.15)


def test_coils_are_found_through_holes_in_the_centre(scene, random):
    y, x = np.mgrid[-1:1:48j, -1:1:45j]
    truth = scene[:48, :45] * (np.hypot(x, y) < 0.85)
    places = [(-1, -1), (-1, 1), (1, -1), (1, 1)]
    maps = np.array(
        [np.exp(-((x - a) ** 2 + (y - b) ** 2) / 2 + 1j * (a * y + b)) for a, b in places]
    )
    maps /= np.linalg.norm(maps, axis=0)
    mask = random.random(truth.shape) < np.where(np.maximum(abs(x), abs(y)) < 0.4, 0.9, 0.35)
    mask[24, 22] = True
    noise = 0.003 * (random.standard_normal(maps.shape) + 1j * random.standard_normal(maps.shape))
    data, operator = (
        mask * (centred_fft(maps * truth) + noise),
        {"kind": "fourier", "coils": "auto"},
    )
    result, quick = invert(data, operator, prior=TV), invert(data, operator, estimator="analytic")
    assert np.abs((result["coils"].conj() * maps).sum(axis=0))[truth > 0].mean() > 0.9995
    assert np.std(np.abs(result["mean"]) - truth) < 0.1 * np.std(np.abs(quick["mean"]) - truth)
    with pytest.raises(InputError, match="central"):
        invert(data * (np.arange(45) % 2), operator)
