"""Compare an answer with one that a release recorded in released_answers."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest

FOLDER = Path(__file__).with_name("released_answers")
# They say how a number was reached, and the same number may be reached in another way.
_EFFORT = ("iterations", "ess", "r_hat", "std_monte_carlo_error")
# One small scene's error scatters far more than a benchmark's, which may rise by 0.05 dB.
_MOST_LOSS_DB = 0.5
_STD_FACTOR = 1.25


@cache
def _recording(release):
    with np.load(FOLDER / release / "arrays.npz") as kept:
        return json.loads((FOLDER / release / "said.json").read_text()), dict(kept)


def recorded(release, title):
    """(what the job said, its arrays)."""
    said, arrays = _recording(release)
    own = {key.split("/")[1]: one for key, one in arrays.items() if key.startswith(f"{title}/")}
    return said[title], own


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def assert_same(release, title, said, arrays, share):
    """Each array to that share of the recorded std, and each figure to that share of itself."""
    then, expected = recorded(release, title)
    assert expected
    for name, values in expected.items():
        assert (arrays[name].shape, arrays[name].dtype) == (values.shape, values.dtype), name
        is_own_scale = name.startswith(("residual", "unfamiliar"))
        scale = rms(values) if is_own_scale else rms(expected.get("std", 0.01 * values))
        assert rms(1.0 * arrays[name] - values) <= share * scale, name
    for name in then.keys() - {"summary", "warnings", "regions"}:
        assert set(then[name]) <= set(said[name]), name
    # The verdict has a warning of its own, which changes no number.
    codes = [code for code in said.get("warnings", []) if code != "unexplained_residual"]
    assert codes == then.get("warnings", [])
    for name, figure in then.get("summary", {}).items():
        assert type(said["summary"][name]) is type(figure), name
        expected = figure if isinstance(figure, str) else pytest.approx(figure, rel=share)
        assert name in _EFFORT or said["summary"][name] == expected, name
    for region, old in zip(said.get("regions", ()), then.get("regions", ()), strict=True):
        assert region["name"] == old["name"]
        for name in ("estimate", "std", "lower", "upper"):
            assert region[name] == pytest.approx(old[name], abs=share * old["std"]), name


def assert_as_good(then, now):
    """The error is hardly larger. The std stays as it was, or comes nearer to the error."""
    assert 20 * np.log10(now["error"] / then["error"]) < _MOST_LOSS_DB
    low, high = sorted((then["std"], now["error"]))
    assert low / _STD_FACTOR < now["std"] < high * _STD_FACTOR
    assert now["arrays"].items() >= then["arrays"].items()


def assert_has_figures(summary, then):
    for name, figure in then.items():
        assert type(summary.get(name)) is type(figure), name
