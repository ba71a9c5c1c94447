"""Write this release's fixture for test_releases.py: python -m tests.service.write_release"""

import json
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

from tests.launching import idle_gateway
from tests.service.calls import (
    BLUR,
    PICTURE,
    PSF,
    QUICK_INVERSION,
    TINY_TRAINING,
    answer,
    new_dataset,
    new_schedule,
    pictures,
    result,
    submit,
    succeeded,
    upload,
)
from workers.runner import Runner

RELEASES = Path(__file__).with_name("releases")


def fill(http, backend):
    """One of everything. Returns what a later release must still say about it."""

    def run(route, request):
        Runner(backend, "worker").run((job := submit(http, route, request))["id"])
        return succeeded(http, job)

    file, lens = upload(http, PICTURE), BLUR | {"psf": upload(http, PSF)}
    answer(http.post("/v1/operators", json={"name": "lens", "operator": lens}), 201)
    new_dataset(http, "cells", truths=[upload(http, pictures(12))])
    answer(new_schedule(http, "cells", "0 0 1 1 *", timezone="Europe/Paris"), 201)
    # A narrow network keeps the fixture small. Its size is in the model's card.
    with patch.multiple("models.training.job", _STAGES=2, _CHANNELS=4):
        run("trainings", TINY_TRAINING | {"model": "cells", "dataset": "cells", "steps": 200})
    job = run("inversions", {"measurement": file, "model": "cells"})
    paths = [f"files/{file}", f"jobs/{job['id']}", "operators/lens", "datasets/cells/items"]
    return {
        "named_key": answer(http.post("/v1/keys", json={"name": "fixture"}), 201)["key"],
        "replies": {p: answer(http.get(f"/v1/{p}")) for p in [*paths, "models/cells/versions/1"]},
        "file": file,
        "job": job["id"],
        "arrays": {name: result(http, job, name).tolist() for name in ("mean", "std")},
        "queued": submit(http, "inversions", QUICK_INVERSION)["id"],
    }


if __name__ == "__main__":
    (release := RELEASES / version("bpinn")).mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as data:
        with idle_gateway(Path(data)) as (http, backend):
            (release / "expected.json").write_text(json.dumps(fill(http, backend)) + "\n")
            (release / "model.zip").write_bytes(http.get("/v1/models/cells/export").content)
        shutil.rmtree(Path(data, "blobs/checkpoints"))  # The scheduler would have, by now.
        shutil.make_archive(release / "data", "zip", data)
