"""Marks for tests that state the right value, which the product does not give yet."""

import pytest

TV_IS_TOO_WIDE = pytest.mark.xfail(
    reason="on flat patches, the intervals of total variation are wider than their level asks",
    raises=AssertionError,
)
