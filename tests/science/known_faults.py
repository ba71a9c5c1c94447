"""Marks for tests that state the right value, which the product does not give yet."""

import pytest

TV_IS_TOO_WIDE = pytest.mark.xfail(
    reason="on flat patches, the intervals of total variation are wider than their level asks",
    raises=AssertionError,
)
TV_IS_TOO_SURE_IN_A_HOLE = pytest.mark.xfail(
    reason="the approximation at a mode is too narrow where nothing was measured",
    raises=AssertionError,
)
ALIASING_IS_NOT_COVERED = pytest.mark.xfail(
    reason="evenly skipped lines of one coil fold the scene, and the data cannot tell how",
    raises=AssertionError,
)
CUPPING_OF_A_ROUND_BODY = pytest.mark.xfail(
    reason="a round body with a denser rim gives the same views, so the data show no fault",
    raises=AssertionError,
)
SHIPPED_STD_IN_GAPS = pytest.mark.xfail(
    reason="from the shipped weights, the std in a gap still follows the scene beside it",
    raises=AssertionError,
)
