"""The API key, the probes and the OpenAPI document."""

import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from openapi_spec_validator import validate

from tests.launching import wait_for
from tests.service.calls import QUICK_INVERSION, answer, new_key, refusal, run

PROBES = {"/healthz", "/readyz", "/metrics"}


@pytest.fixture
def stranger(service):
    with httpx.Client(base_url=service.url, trust_env=False) as connected:
        yield connected


def test_both_headers_carry_the_key(stranger, service):
    for headers in ({"X-API-Key": service.key}, {"Authorization": f"Bearer {service.key}"}):
        assert "items" in answer(stranger.get("/v1/jobs", headers=headers))


def test_every_route_refuses_a_missing_or_wrong_key(http, stranger, service):
    paths = answer(http.get("/openapi.json"))["paths"]
    guarded = [(method, path) for path in paths.keys() - PROBES for method in paths[path]]
    assert len(guarded) > 40
    guarded += [("get", "/docs"), ("get", "/openapi.json"), ("get", "//v1/jobs"), ("get", "/other")]
    wrong = service.key[:-1]
    for method, path in guarded:
        for headers in ({}, {"X-API-Key": wrong}, {"Authorization": f"Bearer {wrong}"}):
            reply = stranger.request(
                method, service.url + re.sub("{.*?}", "1", path), headers=headers
            )
            refusal(reply, 401, "unauthorized")


def test_the_key_is_checked_before_the_body_is_sent(service):
    address = httpx.URL(service.url)
    with socket.create_connection((address.host, address.port), timeout=60) as connection:
        connection.sendall(b"POST /v1/files HTTP/1.1\r\nHost: x\r\nContent-Length: 999999\r\n\r\n")
        assert connection.recv(12) == b"HTTP/1.1 401"


def test_a_named_key_works_until_it_is_revoked_in_the_browser_too(http, stranger):
    key = answer(http.post("/v1/keys", json={"name": "confocal"}), 201)["key"]
    named = {"X-API-Key": key}
    refusal(http.post("/v1/keys", json={"name": "confocal"}), 409, "name_taken")
    listed = http.get("/v1/keys")
    assert "confocal" in listed.text
    assert key not in listed.text
    for _ in range(2):  # On each gateway of a cluster.
        answer(http.get("/v1/jobs", headers=named))
    refusal(http.post("/v1/keys", json={"name": "more"}, headers=named), 403, "main_key_needed")
    stranger.get("/signin", params={"key": key})
    answer(stranger.get("/v1/jobs"))

    assert http.delete("/v1/keys/confocal").status_code == 204
    for _ in range(2):
        refusal(http.get("/v1/jobs", headers=named), 401, "unauthorized")
    refusal(stranger.get("/v1/jobs"), 401, "unauthorized")


def test_a_browser_signs_in_and_only_its_own_page_may_post(stranger, service):
    own = {"Origin": service.url}
    assert 'type="password"' in stranger.get("/").text
    refusal(stranger.post("/signin", data={"key": "wrong"}, headers=own), 401, "unauthorized")
    cookie = stranger.post("/signin", data={"key": service.key}, headers=own).headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=lax" in cookie
    assert service.key not in cookie
    assert stranger.get("/docs").status_code == 200

    refusal(stranger.post("/v1/jobs/none/cancel", headers=own), 404, "unknown_job")
    for origin in ("http://127.0.0.1:1", "null", "http://[", None):
        headers = {"Origin": origin} if origin else {}
        refusal(stranger.post("/v1/jobs/none/cancel", headers=headers), 403, "cross_site")
    copied = {"Cookie": cookie.partition(";")[0]}
    stranger.post("/signout", headers=own)
    refusal(stranger.get("/v1/jobs"), 401, "unauthorized")
    stranger.get("/signin", params={"key": service.key})
    answer(stranger.get("/v1/jobs"))
    refusal(stranger.get("/v1/jobs", headers=copied), 401, "unauthorized")


def test_a_key_that_is_revoked_during_an_upload_writes_nothing(idle, monkeypatch):
    http, backend = idle()
    keep = backend.blobs.keep

    def revoking_at_the_last_moment(*arguments):
        with ThreadPoolExecutor() as other_request:
            other_request.submit(backend.keys.revoke, "slow").result()
            other_request.submit(backend.keys.create, "slow").result()
        return keep(*arguments)

    key = new_key(http, "slow")
    monkeypatch.setattr(backend.blobs, "keep", revoking_at_the_last_moment)
    refusal(http.post("/v1/files", content=b"1 2 3", headers=key), 401, "unauthorized")
    assert answer(http.get("/v1/files"))["items"] == []
    assert backend.blobs.stored_keys() == []


def test_a_new_key_inherits_nothing_from_an_old_one_of_its_name(idle):
    http, _ = idle()

    def job_of(key):
        headers = key | {"Idempotency-Key": "1"}
        return answer(http.post("/v1/inversions", json=QUICK_INVERSION, headers=headers), 202)["id"]

    old, other = new_key(http, "a_b"), new_key(http, "A-B")
    jobs = job_of(old), job_of(other)
    http.get("/signin", params={"key": old["X-API-Key"]})
    answer(http.get("/v1/jobs", headers={"X-API-Key": ""}))
    http.delete("/v1/keys/a_b")
    assert job_of(new_key(http, "a_b")) not in jobs
    assert job_of(other) == jobs[1]
    refusal(http.get("/v1/jobs", headers={"X-API-Key": ""}), 401, "unauthorized")


def test_the_log_is_json_with_job_ids_and_no_secret(http, stranger, service):
    stranger.get(f"/v1/jobs/{service.key}", params={"key": service.key})
    stranger.get("/signin", params={"key": service.key})
    job = run(http, "inversions", QUICK_INVERSION)

    def story():
        lines = [json.loads(line) for line in service.log.read_text().split("\n")[:-1]]
        return {line["message"] for line in lines if line.get("job") == job["id"]}

    wait_for(lambda: story() >= {"Job queued", "Job started", "Job succeeded"}, 30)
    assert not any(secret in service.log.read_text() for secret in service.secrets)


def test_the_probes_need_no_key(stranger):
    assert "bpinn_queue_depth" in stranger.get("/metrics").text
    assert answer(stranger.get("/healthz")) == {"status": "ok"}
    assert answer(stranger.get("/readyz"))["status"] == "ready"


def test_every_route_has_an_example_and_every_field_a_meaning(http):
    document = answer(http.get("/openapi.json"))
    schemas, fields = dict(document["components"]["schemas"]), {}
    for path, methods in document["paths"].items():
        for method, route in methods.items():
            assert "curl" in route["x-codeSamples"][0]["source"], (method, path)
            fields |= {(path, one["name"]): one for one in route.get("parameters", [])}
            bodies = route.get("requestBody", {}).get("content", {})
            schemas |= {(path, kind): body["schema"] for kind, body in bodies.items()}
    for owner, schema in schemas.items():
        fields |= {(owner, name): one for name, one in schema.get("properties", {}).items()}
    assert len(fields) > 300
    assert [place for place, one in fields.items() if not one.get("description")] == []


def test_the_openapi_document_is_valid(http):
    document = answer(http.get("/openapi.json"))
    validate(document)
    assert set(re.findall(r"#/components/schemas/([\w-]+)", str(document))) <= set(
        document["components"]["schemas"]
    )
