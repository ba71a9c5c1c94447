import pytest

from tests.service.calls import TINY_TRAINING


@pytest.fixture(scope="session")
def trained(client):
    """The job that made version 1 of the model "tiny"."""
    return client.train("tiny", **TINY_TRAINING)
