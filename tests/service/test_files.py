"""Uploads as lab software sends them, over a real connection."""

import io

import numpy as np
import pytest

from tests.formats import samples

STACK = np.random.default_rng(0).integers(0, 4096, (3, 600, 700), np.uint16)


def stored(http, reply):
    assert reply.status_code == 201, reply.text
    return np.load(io.BytesIO(http.get(f"{reply.headers['location']}/array.npy").content))


def test_a_body_in_chunks_with_no_length(http):
    content = samples.tiff(STACK)
    chunks = (content[start : start + 70_001] for start in range(0, len(content), 70_001))
    reply = http.post("/v1/files", content=chunks, params={"name": "Zelle µ.tif"})
    assert "content-length" not in reply.request.headers
    np.testing.assert_array_equal(stored(http, reply), STACK)
    file = reply.json()
    assert (file["name"], file["format"], file["dtype"]) == ("Zelle µ.tif", "tiff", "uint16")
    assert http.get(f"/v1/files/{file['id']}").json() == file
    assert file in http.get("/v1/files").json()["items"]


@pytest.mark.parametrize(("fields", "name"), [({}, "a.npy"), ({"name": "run 5"}, "run 5")])
def test_a_form(http, fields, name):
    reply = http.post("/v1/files", files={"any": ("a.npy", samples.npy(STACK))}, data=fields)
    np.testing.assert_array_equal(stored(http, reply), STACK)
    assert reply.json()["name"] == name


def test_a_form_with_two_files(http):
    reply = http.post("/v1/files", files={"a": b"1 2", "b": b"3 4"})
    assert (reply.status_code, reply.json()["code"]) == (422, "invalid_form")


def test_a_form_that_is_cut_short(http):
    body = b'--x\r\nContent-Disposition: form-data; name="file"\r\n\r\n1 2 3'
    headers = {"Content-Type": "multipart/form-data; boundary=x"}
    reply = http.post("/v1/files", content=body, headers=headers)
    assert (reply.status_code, reply.json()["code"]) == (400, "invalid_form")


def test_an_unknown_file(http):
    assert http.get("/v1/files/none/array.npy").json()["code"] == "unknown_file"
