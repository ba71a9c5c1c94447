"""Regions against dense algebra, where the posterior is Gaussian."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.ndimage
import scipy.stats
from scipy.sparse import csr_array, eye_array

from models.common.errors import InputError
from models.estimators.posterior import Posterior
from models.pipeline import inversion
from models.specs.priors import Bounds
from models.uncertainty.regions import Functionals, functional_moments
from tests.direct import CPU, blur, gaussian, ignore_progress, invert
from tests.in_process import inversion_plan

PSF = np.outer([1, 3, 2], [2, 4, 1]) / 42
PRIOR = {"kind": "gaussian", "mean": 1.0, "std": 0.5}
NOISE = 0.05
RANDOM = np.random.default_rng(0)


def dense_posterior(data, open_boundary=False):
    """Of one picture, over its frame."""
    pad = int(open_boundary)
    shape = np.add(data.shape, 2 * pad)
    frame = (..., slice(pad, shape[0] - pad), slice(pad, shape[1] - pad))
    basis = np.eye(shape.prod()).reshape(-1, *shape)
    h = scipy.ndimage.convolve(basis, PSF[None], mode="constant")[frame].reshape(len(basis), -1).T
    covariance = np.linalg.inv(h.T @ h / NOISE**2 + np.eye(len(basis)) / PRIOR["std"] ** 2)
    mean = covariance @ (h.T @ data.ravel() / NOISE**2 + PRIOR["mean"] / PRIOR["std"] ** 2)
    kept = np.arange(len(basis)).reshape(shape)[frame].ravel()
    return mean[kept], covariance[np.ix_(kept, kept)]


def dense_answer(pictures, weights, **options):
    found = [dense_posterior(picture, **options) for picture in pictures]
    rows = weights.reshape(len(pictures), -1)
    mean = sum(row @ mean for row, (mean, _) in zip(rows, found, strict=True))
    return mean, np.sqrt(sum(row @ c @ row for row, (_, c) in zip(rows, found, strict=True)))


def box(shape, *window):
    inside = np.zeros(shape)
    inside[window] = 1
    return inside


def measured(data, regions, boundary="zero", **fields):
    fields = {"prior": PRIOR, "noise": gaussian(NOISE), **fields}
    return invert(data, blur(PSF, boundary), regions=regions, **fields).regions


@pytest.mark.parametrize("boundary", ["zero", "open"])
def test_every_form_matches_dense_algebra(boundary):
    shape, s = (3, 10, 12), slice
    data, weights = 1 + RANDOM.normal(0, 0.2, shape), RANDOM.normal(size=shape)
    labels = 7 * box(shape[1:], s(3), s(4)) + 2 * box(shape[1:], s(6, 9), s(5, 11))
    spot, corner = box(shape, 1, s(2, 6), s(3, 8)), box(shape, s(2), s(-3, None), s(2))
    y, x = np.mgrid[:10, :12] + 0.5
    oval = box(shape, 2) * (((y - 5) / 4) ** 2 + ((x - 5.5) / 3.5) ** 2 <= 1)
    triangle = np.broadcast_to((y > 1) & (x > 1) & (x + y < 9.2), shape)
    first = [[1, 2], [2, 6], [3, 8]]
    asked = [
        {"name": "spot", "box": first},
        {"box": first, "minus": {"box": [[0, 2], [-3, None], [None, 2]]}},
        {"weights": weights, "statistic": "sum"},
        {"weights": weights[0] ** 2},
        {"name": "cell", "labels": labels, "within": [[0, 1], [0, 10], [0, 12]]},
        {"ellipse": [[2, 3], [1, 9], [2, 9]], "statistic": "sum"},
        {"outline": [[1, 1], [1, 8.2], [8.2, 1]]},
        {"name": "edge", "box": [[1, 3], [0, 1], [0, 12]], "per_slice": True},
    ]
    expected = {
        "spot": spot / 20,
        "region 2": spot / 20 - corner / 12,
        "region 3": weights,
        "region 4": np.broadcast_to(weights[0] ** 2, shape) / np.sum(weights[0] ** 2) / 3,
        "cell 2": box(shape, 0) * (labels == 2) / 18,
        "cell 7": box(shape, 0) * (labels == 7) / 12,
        "region 6": oval,
        "region 7": triangle / triangle.sum(),
        "edge, slice 2 of 3": box(shape, 1, 0) / 12,
        "edge, slice 3 of 3": box(shape, 2, 0) / 12,
    }
    found = measured(data, asked, boundary, level=0.8)
    assert [one.name for one in found] == list(expected)
    for one, functional in zip(found, expected.values(), strict=True):
        mean, std = dense_answer(data, functional, open_boundary=boundary == "open")
        normal = scipy.stats.norm(mean, std)
        assert (one.estimate, one.std) == pytest.approx((mean, std), rel=1e-4)
        assert (one.lower, one.upper) == pytest.approx(normal.interval(0.8), rel=1e-4)
        assert one.probability_positive == pytest.approx(normal.sf(0), abs=1e-4)


def test_a_picture_too_large_for_a_dense_solve_matches_the_fourier_transform():
    shape, region = (96, 80), np.s_[10:26, 30:38]
    (found,) = measured(RANDOM.random(shape), [{"box": [[10, 26], [30, 38]]}], "open")
    # Far from the edges, the boundary does not matter.
    power = np.abs(np.fft.fft2(PSF, shape)) ** 2 / NOISE**2 + PRIOR["std"] ** -2
    variance = np.mean(np.abs(np.fft.fft2(box(shape, *region) / 128)) ** 2 / power)
    assert found.std == pytest.approx(np.sqrt(variance), rel=0.005)


def test_draws_give_the_variance_to_the_error_that_is_stated():
    mean, covariance = dense_posterior(RANDOM.random((6, 7)))
    random = np.random.default_rng(1)
    posterior = Posterior(mean.reshape(6, 7), Bounds())
    posterior.draw = lambda n: random.multivariate_normal(mean, covariance, n).reshape(n, 6, 7)
    weights = random.normal(size=(200, 42))
    found = functional_moments(posterior, Functionals(csr_array(weights), eye_array(200).tocsr()))
    ratios = np.sqrt(found.variance / np.einsum("ri,ij,rj->r", weights, covariance, weights))
    np.testing.assert_allclose(found.mean, weights @ mean)
    assert 0.7 * found.std_error < np.sqrt(np.mean((ratios - 1) ** 2)) < 0.03


def test_a_complex_scene_is_measured_by_its_magnitude():
    scene = 50 * np.exp(2j * RANDOM.random((8, 8)))
    data = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(scene), norm="ortho"))
    fields = {"noise": gaussian(0.1), "prior": {"kind": "gaussian", "mean": 0.0, "std": 100.0}}
    operator = {"kind": "fourier", "origin": "center"}
    result = invert(data, operator, regions=[{"box": [[0, 4], [0, 4]]}], **fields)
    # The transform is unitary, so the 16 pixels are independent.
    assert result.regions[0].estimate == pytest.approx(50, rel=1e-4)
    assert result.regions[0].std == pytest.approx(result["std"].mean() / 4, rel=1e-4)


def test_tiles_add_up_and_only_those_that_are_touched_are_solved(monkeypatch):
    monkeypatch.setattr(inversion, "tile_pixels", lambda *_: 10_000)
    data = RANDOM.random((2, 120, 240))
    data[1, :, 150:] = np.nan
    asked = [{"box": [[1, 2], [50, 70], [20, 100]]}, {"box": [[1, 2], [0, 4], [0, 5]]}]
    fields = {"operator": {"kind": "identity"}, "prior": PRIOR, "noise": gaussian(NOISE)}
    plan, said = inversion_plan(measurement=data, regions=asked, **fields), set()
    inverter = inversion.Inverter(plan, CPU)
    found = inversion.measure_regions(inverter, lambda _, message: said.add(message)).regions
    variance = 1 / (NOISE**-2 + PRIOR["std"] ** -2)
    mean = variance * (data[1] / NOISE**2 + PRIOR["mean"] / PRIOR["std"] ** 2)
    for one, part in zip(found, (mean[50:70, 20:100], mean[:4, :5]), strict=True):
        assert (one.estimate, one.std) == pytest.approx(
            (part.mean(), (variance / part.size) ** 0.5)
        )
    solved = [message for message in said if message.startswith("Inverting, tile")]
    assert 1 < len(solved) < int(solved[0].split()[4].strip(","))
    assert not any("slice 1 " in message for message in said)
    assert found == inversion.invert(plan, CPU, ignore_progress).regions


def test_a_slice_that_starts_again_counts_once():
    plan = inversion_plan(
        measurement=RANDOM.random((8, 8)), operator=blur(PSF), prior=PRIOR,
        regions=[{"box": [[0, 8], [0, 8]]}],
    )  # fmt: skip
    (patch,) = inversion.Inverter(plan, CPU).patches([0], ignore_progress)
    totals = inversion.RegionTotals(plan)
    half = replace(patch.estimate, regions=patch.estimate.regions / 2)
    totals.put(patch)
    for rows in (slice(0, 4), slice(4, 8)):
        totals.put(patch._replace(estimate=half, on_result=(rows, slice(0, 8))))
    assert totals.estimates()[0].estimate == pytest.approx(patch.estimate.on_result["mean"].mean())


def test_an_interval_keeps_within_the_bounds_but_a_difference_may_be_negative():
    data = np.random.default_rng(2).normal(-0.05, NOISE, (8, 8))
    pixel, other = ({"box": [[n, n + 1], [3, 4]]} for n in (2, 6))
    prior = {"kind": "tv", "nonnegative": True, "gamma": 5.0}
    alone, difference = measured(data, [pixel, pixel | {"minus": other}], prior=prior)
    assert alone.lower == 0 < alone.upper
    assert difference.lower < 0 < difference.upper


@pytest.mark.parametrize(
    ("region", "code", "named"),
    [
        ({"box": [[0, 4]]}, "shape_mismatch", "regions[0].box: it has 1 ranges"),
        ({"box": [[9, 12], [0, 4]]}, "empty_region", "regions[0]: it holds no sample"),
        ({"box": [[0, 4], [0, 4]], "minus": {"box": [[3, 1], [0, 4]]}}, "empty_region", ".minus"),
        ({"weights": np.ones((8, 7))}, "shape_mismatch", "8x7"),
        ({"weights": np.diag([1.0, -1] * 4)}, "invalid_region", "sum to zero"),
        ({"weights": np.full((8, 8), np.nan)}, "not_finite", "weights"),
        ({"labels": np.full((8, 8), 0.5)}, "invalid_labels", "whole numbers"),
        ({"labels": np.zeros((8, 8))}, "invalid_labels", "0 labels"),
        ({"roi": np.ones((8, 8))}, "not_a_roi", "ImageJ"),
        ({"labels": np.eye(8), "minus": {"labels": np.diag(range(8))}}, "invalid_region", "7 reg"),
    ],
)
def test_a_region_that_does_not_fit_is_refused(region, code, named):
    with pytest.raises(InputError) as refusal:
        inversion_plan(measurement=np.eye(8), operator=blur(PSF), regions=[region])
    assert refusal.value.code == code
    assert named in refusal.value.detail


def test_a_region_that_reaches_outside_is_cut_off_with_a_warning():
    regions = [{"box": [[4, 99], [0, 8]], "statistic": "sum"}]
    result = invert(np.eye(8), blur(PSF), prior=PRIOR, noise=gaussian(NOISE), regions=regions)
    assert result.regions[0].estimate == pytest.approx(result["mean"][4:].sum(), rel=1e-5)
    assert "regions[0].box" in result.warnings["region_cut_off"]
