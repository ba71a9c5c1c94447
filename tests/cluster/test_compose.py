"""The compose file and the Dockerfile, as far as they can be checked without an engine."""

import pytest

from tests.cluster.compose import ROOT, container, dockerfile, read_compose

SECRETS = dict.fromkeys(("BPINN_API_KEY", "POSTGRES_PASSWORD", "REDIS_PASSWORD"), "secret")


@pytest.mark.cluster
@pytest.mark.parametrize("absent", SECRETS)
def test_no_secret_has_a_default(absent):
    with pytest.raises(ValueError, match=absent):
        read_compose({name: value for name, value in SECRETS.items() if name != absent})


@pytest.mark.cluster
def test_only_the_gateway_is_published_and_on_loopback():
    services = read_compose(SECRETS)["services"].items()
    ports = [(name, p["host_ip"], p["target"]) for name, s in services for p in s.get("ports", [])]
    assert ports == [("gateway", "127.0.0.1", 8000)]


@pytest.mark.cluster
def test_every_setting_in_env_reaches_every_part_but_those_that_would_break_it():
    passed = {"BPINN_MAX_UPLOAD_BYTES": "5", "AWS_SESSION_TOKEN": "t", "OMP_NUM_THREADS": "2"}
    of_the_host = {"BPINN_DATA": "/home/lab", "BPINN_HOST": "127.0.0.1", "BPINN_PORT": "9"}
    services = read_compose(SECRETS | passed | of_the_host)["services"]
    parts = {name: container(s).environment for name, s in services.items() if "build" in s}
    assert len(parts) == 6
    for name, environment in parts.items():
        assert environment.items() >= passed.items()
        assert not environment.items() & of_the_host.items()
        assert bool(environment["BPINN_API_KEY"]) == (name == "gateway")


def test_the_image_is_not_root_and_gets_every_file_of_the_package():
    assert dockerfile("USER")[-1] not in ("0", "root")
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    packages = {path.parent.name for path in ROOT.glob("*/__init__.py")} - {"tests", "benchmarks"}
    assert packages | {"hatch_build.py"} <= {line[1:] for line in lines if line.startswith("!")}
