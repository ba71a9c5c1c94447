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


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Also run the tests marked slow.")
    parser.addoption("--browser", action="store_true", help="Also drive the page in Chromium.")
    parser.addoption(
        "--cluster",
        action="store_true",
        help="Test the services of docker-compose.yml, on Redis, PostgreSQL and SeaweedFS.",
    )


def pytest_collection_modifyitems(config, items):
    on_cluster = config.getoption("cluster")
    skipped = {
        "slow": not config.getoption("slow") and "slow: add --slow",
        "browser": not config.getoption("browser") and "needs Chromium: add --browser",
        "cluster": not on_cluster and "needs a cluster's servers: add --cluster",
        "embedded": on_cluster and "concerns `bpinn serve` alone",
    }
    # The fuzzer deletes whatever it finds, the models that other tests share included.
    items.sort(key=lambda item: item.path.name == "test_fuzzing.py")
    for item in items:
        for marker, reason in skipped.items():
            if reason and item.get_closest_marker(marker):
                item.add_marker(pytest.mark.skip(reason=reason))


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("../shared/data is absent")
    return SHARED_DATA


@pytest.fixture(scope="session")
def service(request, tmp_path_factory):
    """`bpinn serve`: the gateway, the broker and both workers. With --cluster, the cluster."""
    if request.config.getoption("cluster"):
        from tests.cluster.deployment import Deployment, missing_servers

        if missing := missing_servers():
            pytest.exit(f"--cluster needs {' and '.join(missing)}.", 1)
        starting = Deployment(s3=True, BPINN_LEASE_SECONDS="10")
    else:
        starting = Served(tmp_path_factory.mktemp("service") / "data")
    with starting as started:
        yield started


@pytest.fixture(scope="session")
def client(service):
    with Client(service.url, service.key) as connected:
        yield connected


@pytest.fixture(scope="session")
def http(service):
    with service.http() as connected:
        yield connected
