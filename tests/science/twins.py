"""A flawed input beside its clean twin."""

from tests.science.scenes import held, rmse


def assert_as_clean(flawed, clean, truth, code, where=...):
    assert rmse(flawed["mean"][where], truth[where]) <= 1.35 * rmse(
        clean["mean"][where], truth[where]
    )
    assert held(flawed, truth) > held(clean, truth) - 0.1
    gained = set(flawed.warnings) - set(clean.warnings)
    assert gained == ({code} if isinstance(code, str) else code), flawed.warnings
