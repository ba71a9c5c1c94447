"""The API key, the probes and the OpenAPI document."""

import re

import httpx
import pytest
from openapi_spec_validator import validate

from tests.service.calls import answer, refusal


@pytest.fixture
def stranger(service):
    with httpx.Client(base_url=service.url, trust_env=False) as connected:
        yield connected


def test_both_headers_carry_the_key(stranger, service):
    for headers in ({"X-API-Key": service.key}, {"Authorization": f"Bearer {service.key}"}):
        assert "items" in answer(stranger.get("/v1/jobs", headers=headers))


def test_every_route_refuses_a_missing_or_wrong_key(http, stranger, service):
    paths = answer(http.get("/openapi.json"))["paths"]
    guarded = [(m, path) for path in paths if path.startswith("/v1/") for m in paths[path]]
    assert len(guarded) > 20
    wrong = service.key[:-1]
    for method, path in guarded:
        for headers in ({}, {"X-API-Key": wrong}, {"Authorization": f"Bearer {wrong}"}):
            reply = stranger.request(method, re.sub("{.*?}", "1", path), headers=headers)
            refusal(reply, 401, "unauthorized")


def test_the_probes_need_no_key(stranger):
    assert answer(stranger.get("/healthz")) == {"status": "ok"}
    assert answer(stranger.get("/readyz")) == {"status": "ready"}


def test_the_openapi_document_is_valid(http):
    document = answer(http.get("/openapi.json"))
    validate(document)
    assert set(re.findall(r"#/components/schemas/([\w-]+)", str(document))) <= set(
        document["components"]["schemas"]
    )
