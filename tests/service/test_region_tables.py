"""The page's table of regions, and the edges that it draws. They need no browser."""

import numpy as np
import pytest

from app.page import region_edges
from models.common.layout import Layout
from models.specs.arrays import Arrays
from models.specs.regions import Area
from tests.launching import inline_service
from tests.service.calls import refusal

REQUEST = {
    "measurement": [1.0, 3.0, 2.0, 6.0],
    "operator": {"kind": "identity"},
    "noise": {"kind": "gaussian", "std": 1.0},
    "prior": {"kind": "gaussian", "mean": 0.0, "std": 1.0},
}


def test_an_edit_of_a_table_that_has_changed_is_refused(tmp_path):
    with inline_service(tmp_path) as (http, _):
        path = f"/page/regions/{http.post('/v1/inversions', json=REQUEST).json()['id']}"
        first, second = ({"regions": [{"name": name, "box": [[0, 2]]}]} for name in "ab")
        kept = http.post(f"{path}?replaces=", json=first).json()["job"]["id"]
        refusal(http.post(f"{path}?replaces=", json=second), 409, "table_changed")
        refusal(http.delete(f"{path}?replaces="), 409, "table_changed")
        assert [area["name"] for area in http.get(path).json()["areas"]] == ["a"]

        assert http.post(f"{path}?replaces={kept}", json=second).json()["areas"][0]["name"] == "b"
        refusal(http.get(f"/v1/jobs/{kept}"), 404, "unknown_job")


def traced(labels, at):
    labels = np.asarray(labels)
    areas, layout = [Area(labels=labels.tolist())], Layout.of_slice(labels.shape)
    return region_edges.traced_regions(areas, layout, "", Arrays(None), at)


def test_edges_enclose_just_the_labelled_pixels():
    labels = np.random.default_rng(0).integers(0, 3, (7, 9))
    regions = traced(labels, "y,x").regions
    assert [region.name for region in regions] == ["1", "2"]
    for region in regions:
        # A pixel is inside if an odd number of edges lie to its left, and so too above it.
        crossed = np.zeros((2, 7, 9), int)
        for top, left, bottom, right in region.edges:
            crossed[0, top:bottom, left:] += 1
            crossed[1, top:, left:right] += 1
        assert (crossed % 2 == (labels == int(region.name))).all()


def test_a_curves_labels_are_runs():
    runs = {one.name: one.edges for one in traced([0, 2, 2, 5, 0, 2], "x").regions}
    assert runs == {"2": [[1, 3], [5, 6]], "5": [[3, 4]]}


@pytest.mark.parametrize(("most", "drawn"), [(8, 2), (7, 1)])
def test_regions_beyond_the_limit_are_counted(monkeypatch, most, drawn):
    monkeypatch.setattr(region_edges, "_MOST_EDGES", most)
    found = traced([[1, 0], [0, 2]], "y,x")
    assert (len(found.regions), found.left_out) == (drawn, 2 - drawn)
