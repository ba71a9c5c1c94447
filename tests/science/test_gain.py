"""The standard error of a gain, against the textbook's and against repeats."""

import math

import numpy as np
import pytest
import scipy.stats

from models.training.validation.gain import with_standard_error


def test_that_of_a_mean_is_the_usual_one():
    values = np.random.default_rng(0).normal(size=9)
    assert with_standard_error(float, values) == pytest.approx(
        (values.mean(), scipy.stats.sem(values))
    )
    assert math.isnan(with_standard_error(float, [1.0])[1])


def test_that_of_a_ratio_of_paired_errors_is_its_scatter_over_repeats():
    random = np.random.default_rng(0)
    errors = random.lognormal(0, 0.5, (400, 20, 1)) * random.lognormal([0, 0.3], 0.2, (400, 20, 2))
    found = [with_standard_error(lambda m: 10 * math.log10(m[1] / m[0]), one) for one in errors]
    gains, stated = np.transpose(found)
    assert np.sqrt(np.mean(stated**2)) == pytest.approx(gains.std(), rel=0.1)
