"""Ratios, centroids, widths and rings, against draws from a posterior found by dense algebra."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.signal import peak_widths
from scipy.sparse import csr_array

from models.common.errors import InputError
from models.estimators.posterior import Posterior
from models.pipeline import inversion
from models.specs.priors import Bounds
from models.uncertainty.regions import Functionals, functional_moments
from tests.direct import CPU, blur, gaussian, ignore_progress, invert
from tests.in_process import inversion_plan
from tests.science.test_regions import NOISE, PRIOR, PSF, dense_posterior

Y, X = np.mgrid[:11, :14]
SPOT = 0.5 + 6 * np.exp(-((Y - 5.2) ** 2) / 8 - (X - 6.7) ** 2 / 12)
STACK = np.stack([SPOT, 0.5 * SPOT + 1])
ALL = [None, None]


def measured(regions, data=STACK, **fields):
    fields = {"prior": PRIOR, "noise": gaussian(NOISE), **fields}
    return invert(data, blur(PSF, "zero"), regions=regions, **fields)


def width(profile):
    peak, ends = profile.argmax(keepdims=True), np.array([[0], [len(profile) - 1]])
    return peak_widths(profile, peak, 0.5, (np.ptp(profile, keepdims=True), *ends))[0][0]


def centroid(values, positions):
    return np.sum(values * positions) / np.sum(values)


def test_each_statistic_matches_dense_algebra():
    middle, corner = [[0, 1], [3, 8], [4, 10]], {"box": [ALL, [0, 2], [0, 3]]}
    other = {"box": [[1, 2], [3, 8], [4, 10]], "minus": {"box": [[1, 2], [0, 2], [0, 3]]}}
    cases = [
        (
            {"box": middle, "over": other},
            lambda f: f[0, 3:8, 4:10].mean() / (f[1, 3:8, 4:10].mean() - f[1, :2, :3].mean()),
        ),
        (
            {"box": middle, "statistic": "sum", "over": {"box": [[0, 1], [2, 9], [3, 11]]}},
            lambda f: f[0, 3:8, 4:10].sum() / f[0, 2:9, 3:11].sum(),
        ),
        (
            {"box": middle, "statistic": "centroid"},
            lambda f: centroid(f[0, 3:8, 4:10], X[3:8, 4:10]),
        ),
        (
            {"box": [ALL, [2, 7], ALL], "statistic": "centroid", "along": 1, "minus": corner},
            lambda f: centroid(f[:, 2:7] - f[:, :2, :3].mean(), Y[2:7]),
        ),
        (
            {"box": [ALL, [4, 7], [1, 13]], "statistic": "fwhm"},
            lambda f: width(f[:, 4:7, 1:13].mean((0, 1))),
        ),
        (
            {"box": [[0, 1], [1, 10], [6, 8]], "statistic": "fwhm", "along": -2},
            lambda f: width(f[0, 1:10, 6:8].mean(1)),
        ),
    ]
    found = measured([{"box": middle}, *(region for region, _ in cases)], level=0.8).regions
    assert found[0] == measured([{"box": middle}], level=0.8).regions[0]
    dense, random = [dense_posterior(picture) for picture in STACK], np.random.default_rng(0)
    mean = np.reshape([one for one, _ in dense], STACK.shape)
    draws = np.stack([random.multivariate_normal(*one, 2000) for one in dense], 1)
    for one, (_, function) in zip(found[1:], cases, strict=True):
        values = [function(draw.reshape(STACK.shape)) for draw in draws]
        assert one.estimate == pytest.approx(function(mean), rel=1e-4)
        assert one.std == pytest.approx(np.std(values), rel=0.1)
        expected = np.quantile(values, [0.1, 0.9])
        assert (one.lower, one.upper) == pytest.approx(expected, abs=0.25 * one.std)


def test_rings_are_the_samples_between_their_radii():
    edges, radii = [0, 1, 2.5, 5], np.hypot(Y - 5, X - 6.5)
    rings = {"rings": {"center": [5, 6.5], "edges": edges}}
    result = measured([rings], SPOT)
    masks = [{"weights": 1.0 * (np.digitize(radii, edges) == n)} for n in (1, 2, 3)]
    for one, other in zip(result.regions, measured(masks, SPOT).regions, strict=True):
        assert (one.estimate, one.std) == pytest.approx((other.estimate, other.std))
    assert result.regions[1].name == "radius 1 to 2.5"
    assert "region_cut_off" not in result.warnings
    wide = measured([{"rings": {"center": [5, 6], "edges": [2, 6.1]}}], SPOT)
    assert "region_cut_off" in wide.warnings


def test_a_divisor_follows_the_slices_unless_it_lies_elsewhere():
    spot = {"box": [ALL, [3, 8], [4, 10]], "per_slice": True}
    divisors = ({"box": [ALL, [0, 2], [0, 3]]}, {"box": [[0, 1], [3, 8], [4, 10]]})
    result = measured([spot | {"over": divisor} for divisor in divisors])
    spots, corners = result["mean"][:, 3:8, 4:10].mean((1, 2)), result["mean"][:, :2, :3]
    expected = [*spots / corners.mean((1, 2)), *spots / spots[0]]
    assert [one.estimate for one in result.regions] == pytest.approx(expected, rel=1e-5)
    assert result.regions[2].std == 0 < result.regions[3].std
    assert result.regions[3].over == "box 0:1,3:8,4:10, slice 1"


def test_the_draws_of_tiles_add_up(monkeypatch):
    monkeypatch.setattr(inversion, "tile_pixels", lambda *_: 10_000)
    data = 1 + np.random.default_rng(0).random((120, 240))
    asked = [{"box": [[50, 70], [0, 200]], "over": {"box": [[50, 70], [100, 240]]}}]
    fields = {"operator": {"kind": "identity"}, "prior": PRIOR, "noise": gaussian(NOISE)}
    plan = inversion_plan(measurement=data, regions=asked, **fields)
    outcome = inversion.invert(plan, CPU, ignore_progress)
    mean, (found,) = outcome.arrays["mean"].values[50:70], outcome.regions
    above, below = mean[:, :200].mean(), mean[:, 100:].mean()
    # The pixels are independent, and the two areas share 2000 of them.
    relative = (
        1 / (4000 * above**2) + 1 / (2800 * below**2) - 2 * 2000 / 4000 / 2800 / above / below
    )
    assert outcome.summary["tiles"] > 2
    assert found.std == pytest.approx(above / below * NOISE * relative**0.5, rel=0.25)


def test_the_centroid_of_a_decay_is_its_mean_lifetime():
    times, lifetimes = np.arange(200) * 0.1, np.array([[1.0], [2.5]])
    clean = 3000 * np.exp(-times / lifetimes) + 1000 * np.exp(-times / 5)
    counts = np.random.default_rng(0).poisson(clean)
    region = {"box": [ALL, ALL], "statistic": "centroid", "per_slice": True}
    found = invert(
        counts, {"kind": "decay", "times": times}, noise={"kind": "poisson"}, regions=[region]
    ).regions
    for one, truth in zip(found, (2.0, 3.125), strict=True):
        assert abs(one.estimate - truth) < 3 * one.std < 0.15 * truth
    assert (found[1].statistic, found[1].plane) == ("centroid along lifetime", "slice 2")


def test_a_number_without_meaning_is_named():
    ramp = {"name": "ramp", "box": [[4, 7], [1, 7]], "statistic": "fwhm"}
    pixel = {"box": [[5, 6], [6, 7]]}
    nothing = {"box": [[5, 6], [1, 2]], "minus": {"box": [[4, 7], [1, 2]]}}
    warnings = measured([ramp, pixel | {"name": "odd", "over": nothing}], SPOT).warnings
    assert "'ramp'" in warnings["peak_cut_off"]
    assert "'odd'" in warnings["divisor_near_zero"]
    sound = [ramp | {"box": [[4, 7], [1, 13]]}, pixel | {"over": pixel}]
    assert not {"peak_cut_off", "divisor_near_zero"} & set(measured(sound, SPOT).warnings)
    with pytest.raises(InputError, match="'region 1' has no value"):
        measured([pixel | {"over": pixel | {"minus": pixel}}], SPOT)


@pytest.mark.parametrize(
    ("region", "named"),
    [
        ({"box": [ALL, ALL], "statistic": "fwhm", "along": 2}, "no axis 2"),
        ({"box": [ALL, [3, 5]], "statistic": "fwhm"}, "a width needs three"),
        ({"box": [ALL, [3, 4]], "statistic": "centroid"}, "a centroid needs two"),
        ({"weights": X - 3.0, "statistic": "fwhm"}, "negative"),
        ({"box": [ALL, ALL], "along": 0}, "along goes with"),
        ({"box": [ALL, ALL], "over": {"box": [ALL, [5, 5]]}}, r"regions\[0\].over: it holds no"),
        ({"labels": X // 7, "over": {"labels": X}}, "over: it holds 13 regions"),
        ({"rings": {"center": [5], "edges": [0, 2]}}, "it has 1 coordinates"),
        ({"rings": {"center": [5, 5], "edges": [2, 2]}}, "greater than the one before"),
        ({"rings": {"center": [5, 5], "edges": [0, 0.1, 0.2]}}, "'radius 0.1 to 0.2' holds no"),
        ({"rings": {"center": [50, -50], "edges": [0, 3]}}, "holds no sample"),
    ],
)
def test_what_cannot_be_measured_is_refused(region, named):
    with pytest.raises((InputError, ValidationError), match=named):
        inversion_plan(measurement=SPOT, operator=blur(PSF), regions=[region])


@pytest.mark.parametrize("shares_a_background", [False, True])
def test_many_labels_share_their_solves(shares_a_background, random):
    """Against dense algebra. A small background that all share would spoil shared solves."""
    line = np.exp(-np.abs(np.subtract.outer(range(36), range(36))) / 1.5)
    covariance, solves = np.kron(line, line), []

    def times(weights):
        solves.append(len(weights))
        return (weights.reshape(len(weights), -1) @ covariance).reshape(weights.shape)

    labels = np.kron(np.arange(324).reshape(18, 18), np.ones((2, 2), int)).ravel()
    areas = (labels == np.arange(324)[:, None]) / 4
    factors = (np.eye(324) - shares_a_background * np.eye(324)[0])[1:]
    posterior = Posterior(np.zeros((36, 36)), Bounds(), covariance_times=times)
    found = functional_moments(posterior, Functionals(csr_array(areas), csr_array(factors)))
    exact = np.einsum("ij,jk,ik->i", factors @ areas, covariance, factors @ areas, optimize=True)
    assert np.sqrt(np.mean((np.sqrt(found.variance / exact) - 1) ** 2)) < 0.02
    assert (sum(solves) < 40, found.std_error > 0) == (not shares_a_background,) * 2
