"""Samples and regions where the posterior is not an exact Gaussian, and where a model is lost."""

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter

from models.operators.domain import Placement
from models.physics.convolution.instrument import ConvolutionInstrument
from models.physics.operator import build_operator
from models.solvers.terms import Quadratic
from models.specs.priors import Bounds
from models.training.data.items import split
from models.training.job import load_items
from models.uncertainty.bounded_draws import within_bounds
from models.uncertainty.joint import MatchedGaussian
from tests.direct import (
    CPU,
    blur,
    gaussian,
    ignore_progress,
    inversion_plan,
    invert,
    run_inversion,
    simulate,
    train,
    training_plan,
)
from tests.science.scenes import NOISE, pictures

BELL = gaussian_filter(np.eye(21)[10], 3)


@pytest.mark.parametrize("gains", [[], [1.2, 1.5, 2.0, 2.0]])
def test_draws_have_the_std_and_the_covariance_that_regions_use(gains):
    instrument = ConvolutionInstrument(BELL, (10,), "periodic")
    operator = build_operator(instrument, (60,), Placement(torch.float64))
    std = torch.linspace(0.05, 0.3, 60, dtype=torch.float64)
    likelihood = Quadratic(operator, torch.tensor(0.02**-2, dtype=torch.float64))
    errors = MatchedGaussian(likelihood, std**2, torch.Generator(), lambda: None).errors(gains)
    covariance = errors.covariance_times(torch.eye(60, dtype=torch.float64))
    np.testing.assert_allclose(covariance.diagonal().sqrt(), std, rtol=0.1)
    drawn = errors.draw(8000).T.cov()
    np.testing.assert_allclose((drawn - covariance) / std / std[:, None], 0, atol=0.07)
    # The data fix the total far better than independent pixels would.
    assert covariance.sum() < 0.5 * std.square().sum()


def test_the_covariance_keeps_a_std_that_spans_decades():
    psf = gaussian_filter(np.pad([[1.0]], 5), 1.5)
    operator = build_operator(ConvolutionInstrument(psf, (5, 5), "periodic"), (48, 48), Placement())
    light = torch.tensor(1 + 1e6 * gaussian_filter(np.pad([[1.0]], (24, 23)), 2.5)).float()
    std, likelihood = 0.1 * light, Quadratic(operator, 1 / light)
    errors = MatchedGaussian(likelihood, std**2, torch.Generator(), lambda: None).errors([])
    points = torch.zeros(2, 48, 48)
    points[0, 24, 24] = points[1, 3, 3] = 1
    found = (errors.covariance_times(points) * points).sum((1, 2)).sqrt()
    np.testing.assert_allclose(found, std[[24, 3], [24, 3]], rtol=0.35)


@pytest.mark.parametrize("bounds", [Bounds(0.0), Bounds(0.0, 9.0)], ids=str)
def test_bounds_do_not_move_the_mean_of_the_draws(bounds, random):
    mean, std = np.array([0, 0.05, 0.5, 2, 8.7, 9]), np.ones(6)
    draws = within_bounds(random.normal(mean, std, (40_000, 6)), mean, std, bounds)
    assert bounds.low <= draws.min() <= draws.max() <= bounds.high
    np.testing.assert_allclose(draws.mean(0), mean, atol=0.015)


@pytest.mark.parametrize("kind", ["auto", "tv"])
def test_samples_of_a_non_negative_spectrum_keep_its_area(kind, random):
    lifetimes = np.geomspace(0.1, 20, 50)
    matrix = np.exp(-np.linspace(0, 20, 150)[:, None] / lifetimes)
    truth = np.exp(-(np.log(lifetimes / 3) ** 2) / 0.1)
    data = matrix @ truth / truth.sum() + random.normal(0, 0.003, 150)
    prior = {"kind": kind, "nonnegative": True}
    samples = invert(data, {"kind": "matrix", "matrix": matrix}, prior=prior, samples=200)[
        "samples"
    ]
    assert samples.min() == 0
    assert samples.sum(1).mean() == pytest.approx(1, abs=0.02)


def test_the_ends_of_a_stack_are_held_out_and_of_other_pictures_any(random):
    def held_out(truths):
        request = {
            "operator": {"kind": "identity"},
            "noise": NOISE,
            "dataset": {"truths": [truths]},
        }
        items = load_items(training_plan(**request), lambda: None)
        return [items.index(item) for item in split(items, None)[1]]

    stack = gaussian_filter(random.standard_normal((40, 16, 16)), 2)
    assert held_out(stack) == [0, 1, 2, 37, 38, 39]
    assert any(3 < place < 36 for place in held_out(pictures(40, 16, 0)))


def peaks(count, seed):
    random, x = np.random.default_rng(seed), np.arange(200)
    heights, places, widths = random.uniform((0.3, 15, 5), (1, 185, 10), (4, count, 1, 3)).T[:, 0]
    return (
        heights[..., None] * np.exp(-(((x - places[..., None]) / widths[..., None]) ** 2) / 2)
    ).sum(1)


@pytest.mark.slow
def test_an_unfamiliar_peak_is_shown_and_its_std_widened(tmp_path):
    operator = blur(BELL, "periodic")
    dataset = {"truths": [peaks(150, 0)]}
    model, _, report = train(tmp_path, operator=operator, noise=NOISE, dataset=dataset, steps=400)
    parts = report["coverage_by_part"]
    assert parts["region_sides"] == [2, 4, 8, 16]
    assert min(*parts["regions"], parts["dim"], parts["bright"], parts["peaks"]) > 0.7
    ordinary = peaks(40, 1)
    odd = ordinary + 0.7 * np.exp(-((np.arange(200) - 90) ** 2) / 8)
    usual, strange = (
        invert(simulate(truth, operator, noise=gaussian(0.02))["measurement"], model=model)
        for truth in (ordinary, odd)
    )
    assert np.mean(usual["unfamiliar"].max(1) > 1) <= 0.05
    assert np.mean(strange["unfamiliar"][:, 80:100].max(1) > 1) > 0.75
    assert np.median(strange["unfamiliar"][:, 130:]) < 0.5
    assert np.median(strange["std"][:, 90] / usual["std"][:, 90]) > 3
    assert "out_of_distribution" in strange.warnings


def test_a_doubtful_psf_width_reaches_the_std_the_samples_and_the_regions():
    def bell(width):
        return gaussian_filter(np.eye(41)[20], width, truncate=6)

    def matrix(psf):
        return np.stack([np.roll(np.pad(psf, (0, 23)), n - 20) for n in range(64)], 1)

    def exact_mean(psf):
        normal = matrix(psf).T @ matrix(psf) + 0.01**2 * np.eye(64)
        return np.linalg.solve(normal, matrix(psf).T @ data)

    data = matrix(bell(3)) @ (10 * gaussian_filter(np.eye(64)[30], 2))
    request = {"noise": gaussian(0.01), "prior": {"kind": "gaussian", "mean": 0.0, "std": 1.0}}
    request["regions"] = [{"box": [[28, 33]]}]
    sure, unsure = (
        run_inversion(
            inversion_plan(
                measurement=data,
                operator=blur(bell(3), "periodic", **more),
                samples=2000,
                **request,
            ),
            CPU,
            ignore_progress,
        )
        for more in ({}, {"psf_width_error": 0.1})
    )
    change, std = exact_mean(bell(3 / 1.1)) - exact_mean(bell(3)), unsure.arrays["std"].values
    np.testing.assert_allclose(std, np.hypot(sure.arrays["std"].values, change), rtol=0.02)
    np.testing.assert_allclose(unsure.arrays["samples"].values.std(0), std, rtol=0.07)
    added = np.sqrt(unsure.regions[0].std ** 2 - sure.regions[0].std ** 2)
    assert added == pytest.approx(abs(change[28:33].mean()), rel=0.1)


def test_regions_that_share_a_solve_have_the_std_that_each_has_alone():
    operator = blur(np.outer(BELL, BELL)[7:-7, 7:-7], "periodic")
    data = simulate(pictures(1, 160, 3)[0], operator, noise=NOISE)["measurement"]
    boxes = [{"box": [[y, y + 12], [x, x + 12]]} for y in (4, 84) for x in (4, 84)]

    def stds(regions):
        plan = inversion_plan(measurement=data, operator=operator, regions=regions)
        return [one.std for one in run_inversion(plan, CPU, ignore_progress).regions]

    assert stds(boxes)[3] == pytest.approx(stds(boxes[3:])[0], rel=0.05)
