"""The routes behind the page. They need no browser."""

import numpy as np
import pytest

from app.page import views
from store.formats.geometry import Geometry
from tests.launching import idle_gateway
from tests.service.calls import refusal


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with idle_gateway(tmp_path_factory.mktemp("page")) as (http, _):
        yield http


def test_only_the_pages_own_files_are_open(gateway):
    nobody = {"X-API-Key": ""}
    module = gateway.get("/static/js/main.js", headers=nobody)
    assert module.headers["content-type"].startswith("text/javascript")
    assert "default-src 'none'" in gateway.get("/").headers["content-security-policy"]
    for path in ("%2e%2e/main.py", "js", "%2e%2e/v1/jobs"):
        refusal(gateway.get(f"/static/{path}", headers=nobody), 404, "not_found")
    refusal(gateway.get("/page/jobs/1", headers=nobody), 401, "unauthorized")


def test_a_plane_is_cut_along_the_axes_that_are_named():
    values = np.arange(24).reshape(2, 3, 4) * (3 + 4j)
    cut = views.plane_of(values, Geometry(), "x,1,y").ravel()
    assert cut.tolist() == (5 * np.array([4, 16, 5, 17, 6, 18, 7, 19])).tolist()


def test_a_large_plane_is_thinned_as_its_view_says():
    values = np.broadcast_to(np.arange(2051.0), (2049, 2051))
    view = views.view_of(values, Geometry(), views.guessed_layout(values.shape, Geometry()), "data")
    assert view.stride == 2
    plane = views.plane_of(values, Geometry(), "y,x")
    assert plane.shape == (1025, 1026)
    assert plane[7, :3].tolist() == [0, 2, 4]


@pytest.mark.parametrize("at", ["", "0,0", "x,x", "9,x", "-1,x", "²,x", "y,x,0"])
def test_a_plane_that_is_not_there_is_refused(gateway, at):
    file = gateway.post("/v1/files", content=b"5,2,9\n1,7,3\n4,4,8\n").json()["id"]
    refusal(gateway.get(f"/page/files/{file}/plane", params={"at": at}), 422, "invalid_request")


def test_a_scan_is_shown_as_it_was_sliced_and_outlives_its_file(client, http):
    counts = np.random.default_rng(0).random((6, 2, 8))
    operator = {"kind": "tomography", "angles_deg": [0, 30, 60, 90, 120, 150]}
    job = client.invert(counts, operator=operator, estimator="analytic")
    display = http.get(f"/page/jobs/{job['id']}").json()
    given, found = display["views"]["input"], display["views"]["mean"]
    assert (given["drawn"], found["drawn"]) == ([0, 2], [1, 2])
    assert given["sliders"][0]["link"] == found["sliders"][0]["link"]
    assert given["grid"] != found["grid"]
    plane = http.get(f"/page/jobs/{job['id']}/input?at=y,1,x").content
    np.testing.assert_array_equal(np.frombuffer(plane), counts[:, 1].ravel())

    http.delete(f"/v1/files/{display['request']['measurement']['file']}")
    assert http.get(f"/page/jobs/{job['id']}").json()["views"].keys() == {"mean"}
