"""Several jobs' results as one zip."""

import io
import json
from zipfile import ZipFile

import numpy as np

from store.jobs import results_key
from tests.service.calls import (
    PICTURE,
    QUICK_INVERSION,
    answer,
    flip_a_byte,
    refusal,
    state,
    submit,
)
from workers.runner import Runner


def inverted(http, backend, name, **fields):
    np.save(content := io.BytesIO(), PICTURE)
    file = answer(http.post("/v1/files", params={"name": name}, content=content.getvalue()), 201)
    job = submit(http, "inversions", QUICK_INVERSION | {"measurement": file["id"]} | fields)
    Runner(backend, "worker").run(job["id"])
    return state(http, job)


def fetch(http, *jobs, **parameters):
    return http.get(
        "/v1/results.zip", params={"jobs": ",".join(j["id"] for j in jobs), **parameters}
    )


def contents(reply):
    with ZipFile(io.BytesIO(reply.raise_for_status().content)) as archive:
        assert len(set(archive.namelist())) == len(archive.namelist())
        return {name: archive.read(name) for name in archive.namelist()}


def test_it_holds_what_each_download_gives_under_safe_names(idle):
    http, backend = idle()
    first = inverted(http, backend, "cell.npy", regions=[{"box": [[0, 4], [0, 4]]}])
    second = inverted(http, backend, "../..\\C:é?.npy")
    canceled = submit(http, "inversions", QUICK_INVERSION)
    refusal(fetch(http, first, canceled), 409, "no_results")
    http.post(f"/v1/jobs/{canceled['id']}/cancel")
    refusal(fetch(http, first, {"id": "none"}), 404, "unknown_job")
    refusal(fetch(http), 422, "invalid_request")
    refusal(fetch(http, first, format="exe"), 422, "invalid_request")

    folders = [f"cell_{first['id'][-6:]}", f"C_é__{second['id'][-6:]}", canceled["id"][-6:]]
    for extension in ("npy", "csv"):
        expected = {f"{folders[0]}/regions.csv": f"/v1/jobs/{first['id']}/regions.csv"}
        for folder, job in zip(folders, (first, second), strict=False):
            for name in (f"{array}.{extension}" for array in job["results"]):
                expected[f"{folder}/{name}"] = f"/v1/jobs/{job['id']}/results/{name}"
        found = contents(fetch(http, first, second, canceled, first, format=extension))
        records = [json.loads(found.pop(f"{folder}/job.json")) for folder in folders]
        assert records == [first, second, state(http, canceled)]
        assert found == {name: http.get(route).content for name, route in expected.items()}
    assert f"{folders[1]}/results.h5" in contents(fetch(http, second, format="h5"))
    assert not any(backend.blobs.scratch_root.iterdir())


def test_a_damaged_array_is_named_and_the_rest_arrives(idle):
    http, backend = idle()
    job = inverted(http, backend, "cell.npy")
    flip_a_byte(backend.blobs.folder(results_key(backend.jobs.get(job["id"]))) / "std.npy")
    found = {name.split("/")[1]: content for name, content in contents(fetch(http, job)).items()}
    assert found["MISSING.txt"].startswith(b"std.tif: The stored data of the job")
    assert "std.tif" not in found
    assert found["mean.tif"].startswith(b"II")
