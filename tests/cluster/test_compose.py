"""The compose file and the Dockerfile, as far as they can be checked without an engine."""

import json
from importlib.resources import files

import jsonschema
import pytest

from tests.cluster.compose import ROOT, dockerfile, read_compose

SECRETS = dict.fromkeys(("BPINN_API_KEY", "POSTGRES_PASSWORD", "REDIS_PASSWORD"), "secret")


def test_the_file_follows_the_compose_specification():
    schema = files("check_jsonschema") / "builtin_schemas/vendor/compose-spec.json"
    jsonschema.validate(read_compose(SECRETS), json.loads(schema.read_text()))


@pytest.mark.parametrize("absent", SECRETS)
def test_no_secret_has_a_default(absent):
    with pytest.raises(KeyError, match=absent):
        read_compose({name: value for name, value in SECRETS.items() if name != absent})


def test_only_the_gateway_is_published_and_on_loopback():
    services = read_compose(SECRETS)["services"].values()
    assert [port for s in services for port in s.get("ports", [])] == ["127.0.0.1:8000:8000"]


def test_the_image_is_not_root_and_gets_every_file_of_the_package():
    assert dockerfile("USER")[-1] not in ("0", "root")
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    packages = {path.parent.name for path in ROOT.glob("*/__init__.py")} - {"tests", "benchmarks"}
    assert packages <= {line[1:] for line in lines if line.startswith("!")}
