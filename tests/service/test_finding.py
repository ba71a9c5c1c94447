"""Telling jobs, uploads and items apart, and finding them again."""

import io
import zipfile

import numpy as np
import pytest
from PIL import Image
from sqlalchemy import URL, text

from models.specs.arrays import Arrays
from models.specs.plans.training import plan_training
from models.specs.requests import Training
from store.database import Database, upgrade
from store.datasets import Datasets
from store.job_labels import JobFilter
from store.tables import Job, ScheduleRun
from tests.service.calls import (
    BLUR,
    PSF,
    QUICK_INVERSION,
    TINY_TRAINING,
    add_items,
    answer,
    new_dataset,
    refusal,
    state,
    submit,
)
from workers.runner import Runner


def encoded(values):
    np.save(content := io.BytesIO(), np.asarray(values))
    return content.getvalue()


def named(http, name, content):
    content = content if isinstance(content, bytes) else encoded(content)
    return answer(http.post("/v1/files", params={"name": name}, content=content), 201)["id"]


def test_jobs_are_told_apart_and_found(idle):
    http, backend = idle()
    http.post("/v1/operators", json={"name": "lens", "operator": BLUR})
    ramp = np.tile(np.arange(16.0), (8, 1))
    first, second = (named(http, name, ramp) for name in ("Über_1.npy", "100%.npy"))
    described = BLUR | {"psf": named(http, "bead.npy", np.divide(PSF, np.sum(PSF)))}
    a = submit(http, "inversions", QUICK_INVERSION | {"measurement": first, "operator": "lens"})
    b = submit(http, "inversions", QUICK_INVERSION | {"measurement": second, "operator": described})
    c = submit(http, "trainings", TINY_TRAINING | {"model": "cells", "operator": "lens"})
    assert (a["input"], a["instrument"]) == ("Über_1.npy", "lens")
    assert (b["instrument"], c["model"]) == ("convolution (bead.npy)", "cells")
    Runner(backend, "worker").run(a["id"])
    for query, expected in [
        ({"search": "üBER"}, [a]),
        ({"search": "%"}, [b]),
        ({"search": "lens"}, [c, a]),
        ({"search": "lens cells"}, [c]),
        ({"search": b["id"][-8:]}, [b]),
        ({"kind": "inversion", "status": "queued"}, [b]),
        ({"model": "cells"}, [c]),
        ({"model": "cell"}, []),
        ({"warned": False}, [b]),
        ({"since": "2001-01-01", "until": b["created_at"]}, [a]),
        ({"since": "2999-01-01T00:00:00+01:00"}, []),
    ]:
        found = answer(http.get("/v1/jobs", params=query))["items"]
        assert [job["id"] for job in found] == [job["id"] for job in expected], query
    assert [f["id"] for f in answer(http.get("/v1/files?search=0%25"))["items"]] == [second]

    http.delete(f"/v1/files/{first}")
    picture = np.asarray(Image.open(io.BytesIO(http.get(state(http, a)["thumbnail"]).content)))
    assert picture.shape == (56, 112)
    assert np.corrcoef(picture.mean(axis=0), np.arange(112))[0, 1] > 0.95
    download = http.get(f"/v1/jobs/{a['id']}/results/mean.npy?with_id=true")
    assert f"ber_1_{a['id'][-6:]}_mean.npy" in download.headers["content-disposition"]


@pytest.mark.parametrize("form", ["zip and files", "stacks", "lists"])
def test_one_item_leaves_a_dataset_and_the_others_stay_paired(idle, form):
    http, backend = idle()
    scenes = np.arange(5.0)[:, None, None] + np.eye(8)
    if form == "zip and files":
        with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
            for n, scene in enumerate(scenes):
                archive.writestr(f"blurred/cell{n}.npy", encoded(10 + scene))
        measurements = [named(http, "blurred.zip", content.getvalue())]
        truths = [named(http, f"cell{n}.npy", scenes[n]) for n in (3, 0, 4, 2, 1)]
    elif form == "stacks":
        measurements, truths = [named(http, "g.npy", 10 + scenes)], [named(http, "f.npy", scenes)]
    else:
        measurements, truths = [(10 + scenes).tolist()], [scenes.tolist()]
    assert new_dataset(http, "cells", measurements=measurements, truths=truths)["items"] == 5
    path = "/v1/datasets/cells/contents"
    first = answer(http.get(path, params={"limit": 2}))
    items = first["items"] + answer(http.get(path, params={"after": first["next"]}))["items"]
    for item in (items[1], items[4]):
        assert http.delete(f"{path}/{item['id']}").status_code == 204
    refusal(http.delete(f"{path}/{items[1]['id']}"), 404, "unknown_item")
    assert [one["id"] for one in answer(http.get(path))["items"]] == [
        items[n]["id"] for n in (0, 2, 3)
    ]
    assert answer(http.get("/v1/datasets/cells"))["items"] == 3

    job = submit(http, "trainings", TINY_TRAINING | {"model": "cells", "dataset": "cells"})
    request = Training.model_validate(backend.jobs.request(backend.jobs.get(job["id"])))
    examples = plan_training(request, Arrays(backend.files)).examples
    assert [(e.measurement[0, 1], e.truth[0, 1]) for e in examples] == [(10, 0), (12, 2), (13, 3)]
    shown = answer(http.get("/page/datasets/cells"))["items"]
    assert http.get(shown[2]["truth"]["picture"]).headers["content-type"] == "image/png"


def test_a_volume_with_its_projections_is_one_item(idle):
    http, _ = idle()
    new_dataset(http, "scans")
    lists = {
        "measurements": [np.ones((30, 5, 8)).tolist()],
        "truths": [np.ones((5, 8, 8)).tolist()],
    }
    assert add_items(http, "scans", **lists)["items"] == 1


def test_earlier_jobs_runs_and_datasets_get_what_is_new(tmp_path):
    database = Database(URL.create("sqlite", database=str(tmp_path / "earlier.db")))
    request = '{"measurement": {"file": "f"}, "operator": {"kind": "mask"}, "model": "cells@1"}'
    rows = {
        "files": {"id": "f", "name": "Zelle.tif", "arrays": "[]"},
        "jobs": {"id": "j", "request": request, "schedule": "nightly", "summary": "{}"},
        "schedules": {"name": "nightly"},
        "datasets": {"name": "cells"},
        "batches": {
            "dataset": "cells",
            "items": '{"measurements": [], "truths": [[[[1]], [[2]]]]}',
        },
    }
    with database.serial() as session:
        upgrade(session.connection(), "0004")
        for table, given in rows.items():
            columns = session.execute(text(f"PRAGMA table_info({table})")).all()
            row = {column.name: "0" for column in columns if column.notnull} | given
            session.execute(
                text(f"INSERT INTO {table} ({', '.join(row)}) VALUES (:{', :'.join(row)})"), row
            )
    database.migrate()
    (job,), _ = database.page(Job, Job.id, "", 9, *JobFilter("zelle nightly").conditions())
    assert (job.input, job.instrument, job.model, job.regions) == (
        "Zelle.tif",
        "mask",
        "cells@1",
        [],
    )
    assert database.find(ScheduleRun, "j").schedule == "nightly"
    assert Datasets(database).get("cells").items == 2
    database.engine.dispose()
