"""It imports nothing heavy, since xdist starts no worker until it has been read."""

import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from hypothesis import settings

from store.imports import garbage_collection_paused

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")
# For torch and BLAS. The problems are too small to share out, and other tests need the cores.
# Where a test asks for more threads, the idle ones must not spin on those cores either.
os.environ |= {"OMP_NUM_THREADS": "1", "OMP_WAIT_POLICY": "passive"}

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Also run the tests marked slow.")
    parser.addoption("--browser", action="store_true", help="Also drive the page in Chromium.")
    parser.addoption(
        "--cluster",
        action="store_true",
        help="Test the services of docker-compose.yml, on Redis, PostgreSQL and SeaweedFS.",
    )


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    with garbage_collection_paused():
        return (yield)


def _uses_service(item):
    return "service" in item.fixturenames


def _can_reach_a_cluster(item):
    return _uses_service(item) or "idle" in item.fixturenames or item.get_closest_marker("cluster")


def pytest_collection_modifyitems(config, items):
    on_cluster = config.getoption("cluster")
    skipped = {
        "slow": not config.getoption("slow") and "slow: add --slow",
        "browser": not config.getoption("browser") and "needs Chromium: add --browser",
        "cluster": not on_cluster and "needs a cluster's servers: add --cluster",
        "embedded": on_cluster and "a cluster adds nothing to it",
    }
    # The fuzzer is last: it deletes whatever it finds, the models that other tests share included.
    items.sort(key=lambda item: (item.path.name == "test_fuzzing.py", not _uses_service(item)))
    for item in items:
        # One process takes all that need the service, so that it starts once. That is the longest
        # group, so it goes first. Other files stay whole, since their tests share trained models.
        item.add_marker(
            pytest.mark.xdist_group("service" if _uses_service(item) else item.path.stem)
        )
        if not _can_reach_a_cluster(item):
            item.add_marker(pytest.mark.embedded)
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
        from tests.launching import Served

        starting = Served(tmp_path_factory.mktemp("service") / "data")
    with starting as started:
        yield started


@pytest.fixture(scope="session")
def client(service):
    from bpinn import Client

    with Client(service.url, service.key) as connected:
        yield connected


@pytest.fixture(scope="session")
def http(service):
    with service.http() as connected:
        yield connected


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """The `bpinn` command of a wheel, in an environment that borrows only our dependencies."""
    monkeypatch.delenv("PYTHONPATH", raising=False)
    home = tmp_path / "environment"
    venv.create(home)
    build = ["-m", "hatchling", "build", "--target", "wheel", "--directory", tmp_path]
    subprocess.run(
        [sys.executable, *build], cwd=Path(__file__).parents[1], check=True, capture_output=True
    )
    pip = [sys.executable, "-m", "pip", "--python", home / "bin/python", "install", "--no-deps"]
    subprocess.run([*pip, "--no-index", *tmp_path.glob("*.whl")], check=True, capture_output=True)
    # A folder named in a .pth file is searched, but its own link to the checkout is not followed.
    packages = next(home.glob("lib/python*/site-packages"))
    assert [p.name for p in packages.iterdir() if p.suffix != ".dist-info"] == ["bpinn"]
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return (str(home / "bin/bpinn"),)
