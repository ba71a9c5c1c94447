"""Counts that wrapped below zero, and pictures that only have values at both ends."""

import numpy as np
import pytest

from models.noise.readout import wrapped_by

ROWS, COLUMNS = np.mgrid[:48, :48]


@pytest.mark.parametrize(("level", "dtype"), [(0, np.uint16), (10, np.uint16), (2, np.uint8)])
def test_noise_around_zero_is_unwrapped(level, dtype):
    signed = np.random.default_rng(0).normal(level + 80 * (ROWS > 36), 8).round().astype(int)
    np.testing.assert_array_equal(signed.astype(dtype) + wrapped_by(signed.astype(dtype)), signed)


@pytest.mark.parametrize("white", [240, 250])
def test_black_on_white_is_left_alone(white):
    picture = np.random.default_rng(0).integers(0, 6, ROWS.shape) + white * (COLUMNS % 16 > 5)
    assert wrapped_by(picture.astype(np.uint8)) is None
