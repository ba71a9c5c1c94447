import numpy as np
import pytest

from models.estimators import gaussian
from models.solvers import preconditioner
from models.synthetic.examples import dead_leaves
from tests.science.dense import CASES


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture(params=CASES)
def case(request, random):
    return CASES[request.param](random)


@pytest.fixture
def as_if_large(monkeypatch):
    """Send small problems down the paths of large ones, where dense algebra can check them."""
    monkeypatch.setattr(preconditioner, "_DENSE_SIZE", 0)
    monkeypatch.setattr(preconditioner, "_DENSE_MATRIX_SIZE", 0)
    monkeypatch.setattr(gaussian, "_DENSE_SIZE", 0)


@pytest.fixture(scope="session")
def scene():
    return dead_leaves(96, np.random.default_rng(1))
