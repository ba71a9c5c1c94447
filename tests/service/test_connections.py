"""Clients that wait for `100 Continue`, proxies in the environment, and TLS to the broker."""

import json
import socket
import ssl
import subprocess
import threading
from contextlib import suppress
from http.client import HTTPResponse

import httpx
import pytest

from bpinn import Client
from store.broker import BROKER_ERRORS, Broker
from tests.service.calls import PICTURE, QUICK_INVERSION


def started(service, key, length, header="Expect: 100-continue"):
    address = httpx.URL(service.url)
    connection = socket.create_connection((address.host, address.port), timeout=60)
    lines = ["POST /v1/inversions?wait=60 HTTP/1.1", "Host: lab", f"X-API-Key: {key}", header]
    connection.sendall("\r\n".join([*lines, f"Content-Length: {length}", "", ""]).encode())
    return connection


def reply_on(connection):
    (reply := HTTPResponse(connection)).begin()
    return reply, json.loads(reply.read())


def test_a_client_that_waits_to_continue_gets_its_result(service):
    body = json.dumps(QUICK_INVERSION).encode()
    with started(service, service.key, len(body)) as connection:
        assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        connection.sendall(body)
        assert reply_on(connection)[1]["status"] == "succeeded"


def test_a_client_that_waits_to_continue_gets_its_error_and_is_told_to_hang_up(service):
    for key, code in (("wrong", "unauthorized"), (service.key, "too_large")):
        with started(service, key, 1 << 30) as connection:
            reply, problem = reply_on(connection)
            # Otherwise its next request would be read as the body that it never sent.
            assert (problem["code"], reply.headers["connection"]) == (code, "close")


@pytest.mark.parametrize("header", ["Expect: 100-continue", "Connection: close"])
def test_a_client_that_sends_its_whole_body_first_gets_its_error(service, header):
    with started(service, "wrong", 30 << 20, header) as connection:
        connection.sendall(bytes(30 << 20))
        assert reply_on(connection)[1]["code"] == "unauthorized"


@pytest.mark.parametrize(
    "variables",
    [
        {"http_proxy": "http://127.0.0.1:{}"},
        {"http_proxy": "socks5://127.0.0.1:{}"},
        {"http_proxy": "http://127.0.0.1:{}", "no_proxy": "::1/128,[::1]"},
    ],
)
def test_no_proxy_setting_comes_between_a_client_and_this_machine(service, monkeypatch, variables):
    monkeypatch.setenv("no_proxy", "")
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        for name, value in variables.items():
            monkeypatch.setenv(name, value.format(refusing.getsockname()[1]))
        for host in ("127.0.0.1", "localhost", "127.1"):
            with Client(service.url.replace("127.0.0.1", host), service.key) as client:
                assert client.upload(PICTURE)


@pytest.fixture
def tls_server(tmp_path):
    """Its port, its self-signed certificate for localhost, and what got through a handshake."""
    certificate, key, received = tmp_path / "certificate", tmp_path / "key", []
    request = "openssl req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1"
    names = ["-subj", "/CN=test", "-addext", "subjectAltName=DNS:localhost"]
    files = ["-out", certificate, "-keyout", key]
    subprocess.run([*request.split(), *names, *files], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)

    def serve():
        with suppress(OSError):
            while connection := listener.accept()[0]:
                with suppress(OSError), context.wrap_socket(connection, server_side=True) as secure:
                    received.append(secure.recv(1000))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1], certificate, received
        listener.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize(
    ("address", "is_trusted"),
    [
        ("localhost:{port}/0", False),
        ("127.0.0.1:{port}/0?ssl_ca_certs={certificate}", False),
        ("localhost:{port}/0?ssl_ca_certs={certificate}", True),
        ("localhost:{port}/0?ssl_cert_reqs=CERT_NONE", True),
    ],
)
def test_the_brokers_password_goes_only_to_a_verified_server(tls_server, address, is_trusted):
    port, certificate, received = tls_server
    broker = Broker("rediss://:hunter2@" + address.format(port=port, certificate=certificate))
    for through_celery_or_not in (lambda: broker.publish("infer"), broker.present):
        received.clear()
        with pytest.raises(BROKER_ERRORS):
            through_celery_or_not()
        assert any(b"hunter2" in message for message in received) == is_trusted
