"""A released program gets the same fields and numbers. Never rewrite a released recording."""

import json
from pathlib import Path

import numpy as np
import pytest

from bpinn import Client
from models.runtime import has_fast_bfloat16
from tests.direct import CPU
from tests.launching import Served
from tests.service import released_program as program

RELEASES = sorted(Path(__file__).with_name("released_answers").iterdir())
pytestmark = [
    pytest.mark.embedded,
    pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name),
]
# They say how a number was reached, and the same number may be reached in another way.
_EFFORT = ("iterations", "ess", "r_hat", "std_monte_carlo_error")


def recorded(release, title):
    with np.load(release / "arrays.npz") as kept:
        arrays = {key.split("/")[1]: kept[key] for key in kept if key.startswith(f"{title}/")}
    return json.loads((release / "said.json").read_text())[title], arrays


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def assert_same(release, title, said, arrays, share):
    """Each array to that share of the recorded std, and each figure to that share of itself."""
    then, expected = recorded(release, title)
    for name, values in expected.items():
        assert (arrays[name].shape, arrays[name].dtype) == (values.shape, values.dtype), name
        scale = rms(values) if name == "residual" else rms(expected.get("std", 0.01 * values))
        assert rms(arrays[name] - values) <= share * scale, name
    for name in then.keys() - {"summary", "warnings"}:
        assert set(then[name]) <= set(said[name]), name
    assert said.get("warnings") == then.get("warnings")
    for name, figure in then.get("summary", {}).items():
        assert type(said["summary"][name]) is type(figure), name
        expected = figure if isinstance(figure, str) else pytest.approx(figure, rel=share)
        assert name in _EFFORT or said["summary"][name] == expected, name


@pytest.mark.parametrize("name", program.OPERATORS)
def test_simulations(client, release, name):
    found = program.answer(client, program.simulated(client, name))
    assert_same(release, f"simulated {name}", *found, 1e-4)


@pytest.fixture(scope="module")
def client_of_tv(tmp_path_factory):
    with (
        Served(tmp_path_factory.mktemp("tv") / "data", BPINN_DEFAULT_PRIOR="tv") as service,
        Client(service.url, service.key) as client,
    ):
        yield client


@pytest.mark.parametrize("name", program.OPERATORS)
def test_the_new_default_has_every_field_and_a_like_answer(client, release, name):
    said, arrays = program.answer(client, program.inverted(client, name))
    then, expected = recorded(release, name)
    assert said["summary"]["prior"] in ("learned", "smooth", "tv")
    for key, values in expected.items():
        assert (arrays[key].shape, arrays[key].dtype) == (values.shape, values.dtype), key
    for key, figure in then["summary"].items():
        assert type(said["summary"][key]) is type(figure), key
    assert rms(arrays["mean"] - expected["mean"]) < 2 * rms(
        np.hypot(arrays["std"], expected["std"])
    )


@pytest.mark.parametrize("title", program.REQUESTS)
def test_inversions(client, client_of_tv, release, title):
    client = client_of_tv if title in program.OPERATORS else client
    found = program.answer(client, program.inverted(client, title))
    # Rounding sends a chain on another path. Two runs then differ by about √(2 / ESS).
    assert_same(release, title, *found, 0.1 if title == "sampled" else 0.02)


@pytest.mark.parametrize("name", program.MODELS)
def test_models(client, http, release, name):
    found = program.answer(client, program.by_model(client, http, name, release))
    assert_same(release, f"model {name}", *found, 0.1 if has_fast_bfloat16(CPU) else 1e-3)


def test_the_command_line(service, release, tmp_path):
    assert_same(release, "command", *program.by_command(service, tmp_path), 1e-3)


def test_every_route_and_field_is_still_there(http, release):
    now = program.interface(http.get("/openapi.json").json())
    assert not set(recorded(release, "interface")[0]) - set(now)
