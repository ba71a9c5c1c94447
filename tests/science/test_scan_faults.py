"""Zingers, stripes, a changing beam, and samples that leave the field of view."""

import numpy as np
import pytest

from tests.direct import gaussian, invert
from tests.science.flawed_scans import line_integrals, picture_of, random_discs, scanner
from tests.science.scenes import rmse
from tests.science.twins import assert_as_clean

ANGLES, CELLS, BEAM = np.arange(0, 180, 2.5), 56, 2e4
DISCS = random_discs(26, np.random.default_rng(5))
TRUTH = picture_of(DISCS, CELLS)
COUNTS = np.random.default_rng(6).poisson(BEAM * np.exp(-line_integrals(DISCS, ANGLES, CELLS)))
SCANNER = scanner(ANGLES, flat=np.full(CELLS, BEAM))
GAINS = np.ones(CELLS)
GAINS[[11, 19, 33, 34, 45]] = 1.1, 0.92, 1.08, 1.1, 0.88


@pytest.fixture(scope="module")
def clean():
    return invert(COUNTS, SCANNER)


def test_zingers(clean):
    counts, at = COUNTS.copy(), ([3, 30, 31, 70], [28, 12, 40, 2])
    counts[at] = 60000
    result = invert(counts, SCANNER)
    assert_as_clean(result, clean, TRUTH, "outliers")
    assert result["excluded"][at].all()
    assert not clean.warnings


def test_stripes(clean):
    assert_as_clean(invert(COUNTS * GAINS, SCANNER), clean, TRUTH, "stripes")


@pytest.mark.parametrize("strength", [0.7, np.linspace(1, 0.7, 72)[:, None]], ids=["dim", "fading"])
def test_a_beam_that_differs_from_the_flat(strength, clean):
    assert_as_clean(invert(COUNTS * strength, SCANNER), clean, TRUTH, "beam_strength")


def test_clean_follows_the_noise_unless_it_is_given():
    def is_cleaned(operator, **fields):
        result = invert(COUNTS * GAINS, SCANNER | operator, estimator="analytic", **fields)
        return "stripes" in result.warnings

    assert is_cleaned({})
    assert not is_cleaned({"clean": False})
    assert not is_cleaned({}, noise=gaussian(0.01))
    assert is_cleaned({"clean": True}, noise=gaussian(0.01))


def test_a_size_smaller_than_the_sample_is_a_crop(clean):
    result, inner = invert(COUNTS, SCANNER | {"size": 24}), np.s_[16:40, 16:40]
    assert rmse(result["mean"], TRUTH[inner]) < 1.35 * rmse(clean["mean"][inner], TRUTH[inner])


@pytest.mark.parametrize("estimator", [None, "analytic"])
def test_a_sample_wider_than_the_detector(estimator):
    operator = scanner(ANGLES, flat=np.full(32, BEAM))
    result = invert(COUNTS[:, 12:44], operator, estimator=estimator)
    error = result["mean"] - TRUTH[12:44, 12:44]
    radius = np.hypot(*(np.indices(error.shape) - 15.5))
    level, rim = error[radius < 10].mean(), error[abs(radius - 14) < 1].mean()
    assert "sample_truncated" in result.warnings
    assert abs(rim - level) < 0.15 * np.median(TRUTH[12:44, 12:44])
    if estimator is None:
        assert abs(level) < 2 * np.median(result["std"])
