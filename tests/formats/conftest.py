import io
from contextlib import contextmanager

import numpy as np
import pytest

from tests.launching import idle_gateway


class Gateway:
    """The real routes and decoder, with no broker and no worker."""

    def __init__(self, http, backend):
        self.http = http
        self.backend = backend

    def post(self, content, name=""):
        return self.http.post("/v1/files", content=content, params={"name": name})

    def upload(self, content, name=""):
        reply = self.post(content, name)
        assert reply.status_code == 201, reply.text
        return reply.json()

    def get(self, file, select="", extension="npy"):
        return self.http.get(f"/v1/files/{file['id']}/array.{extension}", params={"select": select})

    def array(self, file, select=""):
        reply = self.get(file, select)
        assert reply.status_code == 200, reply.text
        return np.load(io.BytesIO(reply.content))

    def read(self, content, select=""):
        return self.array(self.upload(content), select)

    def refusal(self, content, status, code):
        reply = self.post(content)
        assert (reply.status_code, reply.json().get("code")) == (status, code), reply.text
        return reply.json()["detail"]

    def leftovers(self):
        return list(self.backend.blobs.folder("scratch").iterdir())


@contextmanager
def _gateway(folder, **limits):
    with idle_gateway(folder, **limits) as (http, backend), http:
        yield Gateway(http, backend)


@pytest.fixture(scope="session")
def gateway(tmp_path_factory):
    with _gateway(tmp_path_factory.mktemp("gateway")) as started:
        yield started


@pytest.fixture(scope="session")
def strict_gateway(tmp_path_factory):
    """One with low limits."""
    limits = {"max_upload_bytes": 100_000, "max_decoded_bytes": 200_000, "decode_seconds": 1}
    with _gateway(tmp_path_factory.mktemp("strict"), max_pages=5, max_members=5, **limits) as low:
        yield low
