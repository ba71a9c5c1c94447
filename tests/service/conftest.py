import secrets
from contextlib import ExitStack

import pytest

from tests.launching import idle_gateway
from tests.service.calls import TINY_TRAINING
from tests.service.recordings import FOLDER


@pytest.fixture(scope="session")
def trained(client):
    """The job that made version 1 of the model "tiny"."""
    return client.train("tiny", **TINY_TRAINING)


@pytest.fixture(scope="session")
def exported():
    """A small model of the present format, for a blur of pictures. It takes no training."""
    return (FOLDER / "0.2.0/counts.zip").read_bytes()


@pytest.fixture
def idle(request, tmp_path):
    """Makes a gateway that has no worker, on an empty database: PostgreSQL with --cluster."""
    url = None
    if request.config.getoption("cluster"):
        url = request.getfixturevalue("service").new_database(f"test_{secrets.token_hex(4)}")
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(idle_gateway(tmp_path, url, **settings))
