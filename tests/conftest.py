from pathlib import Path

import pytest
import torch
from hypothesis import settings

from bpinn import Client
from tests.launching import Served

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
# The problems here are too small to share out, and the service's workers need the other cores.
torch.set_num_threads(1)

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("../shared/data is absent")
    return SHARED_DATA


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """`bpinn serve`: the gateway, the broker and both workers."""
    with Served(tmp_path_factory.mktemp("service") / "data") as served:
        yield served


@pytest.fixture(scope="session")
def client(service):
    with Client(service.url, service.key) as connected:
        yield connected


@pytest.fixture(scope="session")
def http(service):
    with service.http() as connected:
        yield connected
