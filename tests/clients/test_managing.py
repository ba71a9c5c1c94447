"""Regions, uploads, datasets and schedules, from the command line and the client."""

import json

import numpy as np
import pytest

from tests.service.calls import QUICK_INVERSION, new_dataset, new_schedule, pictures


def test_regions_by_box_and_by_labels(bpinn, client, folder):
    job = client.invert(**QUICK_INVERSION)
    mean, labels = client.result(job), np.zeros((16, 16), int)
    labels[4:8, :3] = 9
    np.save(folder / "labels.npy", labels)
    asked = ("regions", job["id"], "--box", "2:6,4:", "--labels", "labels.npy", "--sum")
    rows = json.loads(bpinn(*asked, "--json", "-o", "sums.csv").stdout)
    wanted = {"2:6,4:": mean[2:6, 4:].sum(), "9": mean[4:8, :3].sum()}
    assert {row["name"]: row["estimate"] for row in rows} == pytest.approx(wanted, 1e-5)
    assert str(rows[1]["std"]) in (folder / "sums.csv").read_text()
    (same,) = client.regions(job, [{"labels": labels, "statistic": "sum"}])["regions"]
    assert same == pytest.approx(rows[1])
    assert "START:STOP" in bpinn("regions", job["id"], "--box", "2-6", code=2).output


def test_derived_numbers_from_the_command_line(bpinn, client):
    job = client.invert(**QUICK_INVERSION)
    mean, radii = client.result(job), np.hypot(*np.mgrid[-8:8, -7:9])

    def estimates(*options):
        rows = json.loads(bpinn("regions", job["id"], *options, "--json").stdout)
        return [row["estimate"] for row in rows]

    rings = estimates("--rings", "0:6:3", "--center", "8,7", "--over", ":,:")
    wanted = [mean[radii // 3 == n].mean() / mean.mean() for n in (0, 1)]
    assert rings == pytest.approx(wanted, 1e-5)
    (centroid,) = estimates("--box", ":,:", "--statistic", "centroid", "--along", "0")
    assert centroid == pytest.approx(mean.sum(1) @ np.arange(16) / mean.sum(), 1e-5)
    assert "go together" in bpinn("regions", job["id"], "--rings", "0,2", code=2).output


def test_an_upload_is_found_and_deleted(bpinn, client, folder):
    np.save(folder / "to-be-deleted.npy", np.eye(3))
    file = client.upload(folder / "to-be-deleted.npy")
    assert file in bpinn("files", "--search", "be-deleted").stdout
    bpinn("files", "--delete", file)
    assert client.files("be-deleted") == []


def test_a_dataset_loses_its_items_and_a_schedule_is_steered(bpinn, client, http):
    new_dataset(http, "steered", truths=pictures(2))
    assert new_schedule(http, "steered", "0 3 29 2 *").is_success
    first, second = (item["id"] for item in client.dataset_items("steered"))
    bpinn("datasets", "steered", "--remove", first)
    assert [item["id"] for item in client.dataset_items("steered")] == [second]
    client.remove_item("steered", second)

    before = client.edit_schedule("steered", seed=4)["training"]
    edits = ("--timezone", "Asia/Tokyo", "--training", {"steps": 9}, "--pause", "--json")
    (after,) = json.loads(bpinn("schedules", "steered", *edits).stdout)
    assert (after["timezone"], after["paused"]) == ("Asia/Tokyo", True)
    assert after["training"] == before | {"steps": 9, "seed": 4}
    assert "The dataset holds nothing" in bpinn("schedules", "steered", "--run").stdout
    assert [run["outcome"] for run in client.schedule_runs("steered")] == ["empty_dataset"]
    http.delete("/v1/schedules/steered")
