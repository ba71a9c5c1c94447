"""The gateway checks fields, shapes and costs, and leaves all numerics to the workers."""

import sys
from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest
import torch

from models.common.errors import InputError
from models.common.outcome import Along, Output
from models.physics import responses, rotation_axis
from models.physics.abel import instrument as abel
from models.physics.convolution import beads, centering, diffraction
from models.physics.decay import exponentials
from models.physics.tomography import flat_fields
from models.specs.arrays import Arrays, FileArray
from models.specs.plans.inversion import plan_inversion
from models.specs.requests import Inversion
from store.queues import QUICK_WORK
from tests.launching import idle_gateway
from tests.service.calls import answer, new_dataset, refusal, upload
from workers.geometry import save_results
from workers.inference import run_inversion, run_simulation
from workers.work import Work

RANDOM = np.random.default_rng(0)
SPOT = np.exp(-np.square(np.indices((25, 25)) - 12).sum(0) / 4)
TIMES = np.arange(64.0)
PICTURE = RANDOM.random((40, 40))
OPTICS = {"na": 0.8, "emission_nm": 500, "voxel_um": [0.4, 0.4]}
BLUR = {"kind": "convolution"}
SCAN = {"kind": "tomography", "angles_deg": list(range(0, 360, 9))}
CASES = {
    "optics": (diffraction.microscope_psf, PICTURE, BLUR | {"optics": OPTICS}),
    "beads": (beads.psf_from_beads, PICTURE, BLUR | {"beads": SPOT.tolist()}),
    "resampling": (
        responses.resampled,
        PICTURE,
        BLUR | {"psf": SPOT.tolist(), "psf_spacing": 1, "spacing": 3},
    ),
    "pedestal": (responses.without_pedestal, PICTURE, BLUR | {"psf": SPOT.tolist()}),
    "centroid": (
        centering.centred_on_a_pixel,
        PICTURE,
        BLUR | {"psf": SPOT.tolist(), "center": "centroid"},
    ),
    "axis": (rotation_axis.find_axis, 1 + PICTURE, SCAN | {"center": "auto"}),
    "air": (flat_fields.flat_from_air, 900 + PICTURE, SCAN | {"flat": "auto"}),
    "mirror": (abel._mirror_axis, PICTURE, {"kind": "abel"}),
    "delay": (
        exponentials.best_shift,
        np.exp(-TIMES / 9),
        {"kind": "decay", "times": TIMES.tolist(), "response": np.exp(-TIMES).tolist()},
    ),
}


@pytest.fixture(scope="module")
def gateway(tmp_path_factory):
    with idle_gateway(tmp_path_factory.mktemp("outlines")) as (http, backend):
        yield SimpleNamespace(http=http, backend=backend)


def submit(http, route, request):
    return answer(http.post(f"/v1/{route}", json=request), 202)["id"]


def calls_of(function, monkeypatch):
    """Under every name that it has been imported by."""
    calls = []

    def counted(*args, **keywords):
        calls.append(args)
        return function(*args, **keywords)

    for module in [one for name, one in sys.modules.items() if name.startswith("models.")]:
        for name in [name for name, value in vars(module).items() if value is function]:
            monkeypatch.setattr(module, name, counted)
    return calls


def finish(backend, job, file, shape):
    """With results of zeros, for which the page looks hardest for gaps."""
    output = Output(np.zeros(shape, "f4"), "", tuple(map(Along, range(len(shape)))))
    claimed = backend.attempts.claim(job, "test")
    with backend.blobs.scratch() as folder:
        outputs = dict.fromkeys(("mean", "std", "residual"), output)
        results = save_results(backend.files, FileArray(file=file), outputs, folder)
        with backend.attempts.succeeding(claimed, folder) as (_, row):
            row.results = results


@pytest.mark.parametrize("case", CASES)
def test_no_route_runs_the_numerics(gateway, monkeypatch, case):
    (function, values, operator), http = CASES[case], gateway.http
    calls, file = calls_of(function, monkeypatch), upload(http, values)
    inversion = {"measurement": file, "operator": operator}
    answer(http.post("/v1/operators", json={"name": case, "operator": operator}), 201)
    answer(http.post("/page/check", json=inversion))
    job = submit(http, "inversions", inversion)
    finish(gateway.backend, job, file, values.shape)
    answer(http.get(f"/page/jobs/{job}"))
    assert (
        http.get(f"/page/jobs/{job}/input?at={','.join('yx'[-values.ndim :])}").status_code == 200
    )
    submit(http, f"jobs/{job}/regions", {"regions": [{"box": [[0, 2]] * values.ndim}]})
    if operator["kind"] in ("convolution", "abel"):
        submit(http, "simulations", {"truth": file, "operator": case})
    new_dataset(http, case, measurements=[file])
    training = {"model": case, "operator": case, "dataset": case}
    submit(http, "trainings", training)
    schedule = {"name": case, "cron": "0 0 1 1 *", "training": training}
    answer(http.post("/v1/schedules", json=schedule), 201)
    batch = {"measurements": [upload(http, values + 1)]}
    answer(http.post(f"/v1/datasets/{case}/items", json=batch), 201)
    assert not calls
    plan_inversion(Inversion.model_validate(inversion), Arrays(gateway.backend.files), None)
    assert calls


def worked(gateway, tmp_path, job, run=run_inversion):
    claimed = gateway.backend.attempts.claim(job, "test")
    run(Work(gateway.backend, claimed, tmp_path, torch.device("cpu"), lambda *_: None, len))
    return gateway.backend.jobs.get(job)


def test_the_numerics_warnings_reach_the_job_and_replace_a_rough_one(gateway, tmp_path):
    camera = np.roll(1000 * SPOT, 5, 0) + RANDOM.normal(100, 1, SPOT.shape)
    operator = BLUR | {"psf": camera.tolist(), "boundary": "periodic"}
    request = {"measurement": PICTURE.tolist(), "operator": operator, "estimator": "analytic"}
    warnings = worked(gateway, tmp_path, submit(gateway.http, "inversions", request)).warnings
    plan = plan_inversion(Inversion.model_validate(request), Arrays(gateway.backend.files), None)
    assert [notice.code for notice in plan.notices] == [
        "psf_background_removed",
        "psf_normalized",
        "psf_off_center",
    ]
    assert warnings == [asdict(notice) for notice in plan.notices]


def test_what_only_the_numerics_show_fails_the_job(gateway, tmp_path):
    request = {"measurement": PICTURE.tolist(), "operator": BLUR | {"beads": PICTURE.tolist()}}
    job = submit(gateway.http, "inversions", request)
    with pytest.raises(InputError, match=r"^operator\.beads: ") as refused:
        worked(gateway, tmp_path, job)
    assert refused.value.code == "no_beads"


def test_shapes_that_depend_on_a_computed_psf_are_left_to_the_worker(gateway, tmp_path):
    blur = BLUR | {"optics": OPTICS}
    request = Inversion.model_validate({"measurement": PICTURE.tolist(), "operator": blur})
    plan = plan_inversion(request, Arrays(gateway.backend.files), None)
    mask = np.ones(np.add(PICTURE.shape, plan.measurement.instrument.psf.shape) - 1).tolist()
    chain = {"kind": "chain", "operators": [blur, {"kind": "mask", "mask": PICTURE.tolist()}]}
    job = submit(gateway.http, "simulations", {"truth": mask, "operator": chain})
    assert gateway.backend.jobs.get(job).work > QUICK_WORK
    assert worked(gateway, tmp_path, job, run_simulation).status == "succeeded"
    chain["operators"].reverse()
    chain["operators"][0]["mask"] = mask
    submit(gateway.http, "inversions", {"measurement": PICTURE.tolist(), "operator": chain})
    signal = {"measurement": TIMES.tolist(), "operator": chain}
    refusal(gateway.http.post("/v1/inversions", json=signal), 422, "shape_mismatch")


def test_a_resampled_psf_has_its_size_in_the_outline(gateway):
    operator = BLUR | {"psf": SPOT.tolist(), "psf_spacing": 1, "spacing": 5}
    submit(gateway.http, "simulations", {"truth": np.ones((5, 5)).tolist(), "operator": operator})
    small = {"truth": np.ones((4, 4)).tolist(), "operator": operator}
    reply = gateway.http.post("/v1/simulations", json=small)
    assert "the PSF is 5x5" in refusal(reply, 422, "shape_mismatch")
