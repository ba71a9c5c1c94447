"""Measurements and truths are paired by name, wherever they come from."""

from functools import cache

import numpy as np
import pytest

from store.formats.names import match_names
from tests.formats import samples


@pytest.mark.parametrize(
    ("measurements", "truths", "matches"),
    [
        ("img10.tif img2.tif img1.tif", "img1.png IMG2.png img10.png", [2, 1, 0]),
        ("g/blur_02_x4.ome.tif g/blur_01_x4.ome.tif", "sharp1.nii.gz sharp2.nii.gz", [1, 0]),
        ("cat_noisy.tif big_dog_noisy.tif", "big_dog_gt.tif cat_gt.tif", [1, 0]),
        ("cat_s25.tif dog_s15.tif", "dog.tif cat.tif", [1, 0]),
        ("p2_z1 p1_z2 p1_z1", "1-1 1-2 2-1", [2, 1, 0]),
        ("a/1.tif b/1.tif", "t/b/1.tif t/a/1.tif", [1, 0]),
        ("scan1 scan3", "scan2 scan4", [None, None]),
        ("measurement measurement", "truth truth", [None, None]),
        ("a1 b1 a2", "1 1 2", [None, None, None]),
    ],
)
def test_namesakes(measurements, truths, matches):
    assert match_names(measurements.split(), truths.split()) == matches


def picture(number):
    return samples.tiff(np.full((16, 16), number, "f4"))


@cache
def uploaded_picture(gateway, number, name):
    return gateway.upload(picture(number), name)["id"]


def loose(gateway, numbers, name="img{}.tif"):
    return [uploaded_picture(gateway, n, name.format(n)) for n in numbers]


def in_zip(gateway, numbers, name="img{}.tif", label="all.zip", plus=0):
    content = samples.zipped({name.format(n): picture(n + plus) for n in numbers})
    return [gateway.upload(content, label)["id"]]


def train(gateway, dataset, **fields):
    request = {"model": "paired", "operator": {"kind": "identity"}, "dataset": dataset, **fields}
    return gateway.http.post("/v1/trainings", json=request)


def paired(gateway, dataset, **fields):
    """The pinned request, the numbers of its truths, and the codes of its warnings."""
    reply = train(gateway, dataset, **fields)
    assert reply.status_code == 202, reply.text
    backend = gateway.backend
    request = backend.jobs.request(backend.jobs.get(reply.json()["id"]))
    arrays = [
        backend.files.open(t["file"], t.get("select"))[0] for t in request["dataset"]["truths"]
    ]
    numbers = np.concatenate([array.reshape(-1, 256)[:, 0] for array in arrays]).tolist()
    return request, numbers, [warning["code"] for warning in reply.json()["warnings"]]


@pytest.mark.parametrize("truths", [loose, in_zip])
def test_truths_follow_their_measurements(gateway, truths):
    dataset = {"measurements": loose(gateway, [1, 10, 2]), "truths": truths(gateway, [1, 2, 10])}
    request, numbers, codes = paired(gateway, dataset, truth_std=[0.1, 0.2, 1])
    assert (numbers, request["truth_std"], codes) == ([1, 10, 2], [0.1, 1, 0.2], ["paired_by_name"])


def test_pairing_by_name_can_be_turned_off(gateway):
    dataset = {"measurements": loose(gateway, [1, 10, 2]), "truths": loose(gateway, [1, 2, 10])}
    assert paired(gateway, dataset, pair_by_name=False)[1:] == ([1, 2, 10], [])


def test_a_zip_of_measurements_with_loose_truths_in_a_dataset(gateway):
    gateway.http.post("/v1/datasets", json={"name": "pairs"})
    for numbers in ([1, 10, 2], [30, 4]):
        items = {"measurements": in_zip(gateway, numbers), "truths": loose(gateway, numbers, "t{}")}
        assert gateway.http.post("/v1/datasets/pairs/items", json=items).status_code == 201
    assert paired(gateway, "pairs")[1:] == ([1, 2, 10, 4, 30], ["paired_by_name"])


def test_zips_are_paired_and_then_the_files_in_them(gateway):
    measurements = [
        *in_zip(gateway, [1, 2], label="a.zip"),
        *in_zip(gateway, [1, 2], label="b.zip"),
    ]
    truths = [
        *in_zip(gateway, [1, 2], label="b.zip", plus=10),
        *in_zip(gateway, [1, 2], label="a.zip"),
    ]
    dataset = {"measurements": measurements, "truths": truths}
    request, numbers, _ = paired(gateway, dataset, truth_std=[0.5, 0.1])
    assert (numbers, request["truth_std"]) == ([1, 2, 11, 12], [0.1, 0.5])


@pytest.mark.parametrize(
    ("measurements", "truths", "name", "codes"),
    [
        ([2, 10, 1], [2, 10, 1], "img{}.tif", []),
        ([2, 10, 1], [1, 2, 10], "", []),
        ([1, 3, 5], [6, 4, 2], "img{}.tif", []),
        ([0, 1, 2], [1, 2, 3], "img{}.tif", ["names_differ"]),
        ([1, 2, 4], [1, 3, 4], "img{}.tif", ["names_differ"]),
    ],
)
def test_where_names_do_not_tell_the_order_holds(gateway, measurements, truths, name, codes):
    dataset = {"measurements": loose(gateway, measurements), "truths": loose(gateway, truths, name)}
    assert paired(gateway, dataset)[1:] == (truths, codes)


def test_a_file_missing_from_each_list_is_named(gateway):
    items = {"measurements": loose(gateway, [1, 2, 3, 5]), "truths": in_zip(gateway, [1, 3, 4, 5])}
    gateway.http.post("/v1/datasets", json={"name": "gappy"})
    for reply in (train(gateway, items), gateway.http.post("/v1/datasets/gappy/items", json=items)):
        assert (reply.status_code, reply.json()["code"]) == (422, "pairs_do_not_match")
        assert "'img2.tif', and no measurement like 'img4.tif'" in reply.json()["detail"]
