"""A user's program, written against 0.1.0, whose answers every later release must repeat.

To record a release's answers, run this file in a checkout of that release:

    PYTHONPATH=. python PATH/released_program.py PATH/released_answers/VERSION
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np
import scipy.sparse

from bpinn import Client
from tests.launching import BPINN, Served, clean_environment, idle_gateway

# The legacy generator's stream is frozen, so these stay the same under any NumPy.
_RANDOM = np.random.RandomState(0)
SCENES = np.kron(_RANDOM.rand(14, 4, 4), np.ones((8, 8)))
_PSF, _MASK = _RANDOM.rand(3, 4), _RANDOM.rand(32, 32) < 0.7
_MASK[12:20, 12:20] = True
_COILS = np.exp(1j * _RANDOM.rand(2, 1, 1) * np.arange(32) / 8) * (0.5 + _RANDOM.rand(2, 32, 1))
_MATRIX = scipy.sparse.csr_array(_RANDOM.randn(50, 64) * (_RANDOM.rand(50, 64) < 0.3))
NOISE = {"kind": "gaussian", "std": 0.03}
_SCAN = {"kind": "tomography", "angles_deg": list(range(0, 180, 9))}
OPERATORS = {
    "identity": {"kind": "identity"},
    "open": {"kind": "convolution", "psf": _PSF},
    "periodic": {"kind": "convolution", "psf": _PSF, "boundary": "periodic"},
    "downsampled": {"kind": "convolution", "psf": _PSF, "boundary": "zero", "downsample": 2},
    "mask": {"kind": "mask", "mask": _MASK},
    "parallel": _SCAN | {"pixel_size": 0.1, "detector_spacing": 0.1},
    "wedge": _SCAN
    | {"angles_deg": range(0, 90, 5), "source_to_axis": 90, "source_to_detector": 99},
    "fourier": {"kind": "fourier", "mask": _MASK},
    "coils": {"kind": "fourier", "mask": _MASK, "coils": _COILS},
    "matrix": {"kind": "matrix", "matrix": _MATRIX, "shape": [8, 8]},
}
MODELS = ("identity", "downsampled", "mask", "parallel", "coils", "matrix")
_COUNTS = {"kind": "poisson", "gain": 0.01}
REQUESTS = {
    **{name: (name, {}) for name in OPERATORS},
    **{
        f"{name} analytic": (name, {"estimator": "analytic"}) for name in ("open", "wedge", "coils")
    },
    "tikhonov": ("periodic", {"prior": {"kind": "tikhonov", "order": 2}, "samples": 2}),
    "reference": (
        "periodic",
        {"prior": {"kind": "gaussian"}, "reference": {"array": SCENES[0], "std": 0.2}},
    ),
    "wavelet": (
        "mask",
        {"prior": {"kind": "lp", "transform": "wavelet", "beta": 1.5}, "level": 0.5},
    ),
    "counts": ("open", {"noise": _COUNTS, "prior": {"kind": "tv", "nonnegative": True}}),
    "sampled": (
        "matrix",
        {"noise": NOISE, "estimator": "posterior", "prior": {"kind": "tv", "gamma": 5}},
    ),
}


def truths_for(name):
    return SCENES[:, ::4, ::4] if name == "matrix" else SCENES


def answer(client, job):
    """(what the job says, its arrays)."""
    said = {"fields": sorted(job), "summary": job["summary"]}
    said["warnings"] = sorted(warning["code"] for warning in job["warnings"])
    return said, {name: client.result(job, name) for name in job["results"]}


def simulated(client, name, noise=NOISE):
    return client.simulate(truths_for(name)[0], operator=OPERATORS[name], noise=noise)


def inverted(client, title):
    name, fields = REQUESTS[title]
    data = client.result(simulated(client, name, fields.get("noise", NOISE)), "measurement")
    return client.invert(data, operator=OPERATORS[name], **fields)


def by_model(client, http, name, folder):
    exported = (folder / f"{name}.zip").read_bytes()
    http.post(f"/v1/models/released-{name}/import", content=exported).raise_for_status()
    return client.invert(
        client.result(simulated(client, name), "measurement"), model=f"released-{name}"
    )


def by_command(service, folder):
    """The files that `bpinn invert` writes."""
    np.save(folder / "stack.npy", SCENES[:2])
    np.save(folder / "psf.npy", _PSF)
    words = "invert stack.npy --psf psf.npy --noise 0.05 --prior tikhonov --format npy -o out"
    variables = clean_environment(BPINN_URL=service.url, BPINN_API_KEY=service.key)
    subprocess.run([*BPINN, *words.split()], cwd=folder, env=variables, check=True)
    files = sorted(str(p.relative_to(folder)) for p in (folder / "out").rglob("*.*"))
    return {"files": files}, {
        Path(f).stem: np.load(folder / f) for f in files if f.endswith(".npy")
    }


def interface(openapi):
    """Each route, with its parameters, and each field of each schema."""
    names = []
    for path, methods in openapi["paths"].items():
        for method, about in methods.items():
            names += [f"{method} {path}"]
            names += [f"{method} {path} {one['name']}" for one in about.get("parameters", ())]
    for schema, about in openapi["components"]["schemas"].items():
        names += [f"{schema}.{field}" for field in about.get("properties", ())]
    return sorted(names)


def _export_models(folder):
    from workers.runner import Runner

    with tempfile.TemporaryDirectory() as data, idle_gateway(Path(data)) as (http, backend):

        def plain(value):
            value = value.toarray() if scipy.sparse.issparse(value) else value
            if not isinstance(value, np.ndarray):
                return value
            np.save(path := Path(data, "array.npy"), value)
            return http.post("/v1/files", content=path.read_bytes()).json()["id"]

        job_module = (
            "models.training.job" if Path("models/training").exists() else "models.bpinn.training"
        )
        for name in MODELS:
            operator = {field: plain(value) for field, value in OPERATORS[name].items()}
            request = {"operator": operator, "noise": NOISE, "steps": 60, "model": name}
            request["dataset"] = {"truths": [plain(truths_for(name)[1:])]}
            # A narrow network keeps the files small.
            with patch.multiple(job_module, _STAGES=2, _CHANNELS=4):
                Runner(backend, "worker").run(http.post("/v1/trainings", json=request).json()["id"])
            (folder / f"{name}.zip").write_bytes(http.get(f"/v1/models/{name}/export").content)


def _record(folder):
    folder.mkdir(parents=True)
    _export_models(folder)
    with (
        tempfile.TemporaryDirectory() as scratch,
        Served(Path(scratch, "data")) as service,
        service.http() as http,
        Client(service.url, service.key) as client,
    ):
        jobs = {f"simulated {name}": simulated(client, name) for name in OPERATORS}
        jobs |= {title: inverted(client, title) for title in REQUESTS}
        jobs |= {f"model {name}": by_model(client, http, name, folder) for name in MODELS}
        answers = {title: answer(client, job) for title, job in jobs.items()}
        answers["command"] = by_command(service, Path(scratch))
        said = {title: one[0] for title, one in answers.items()}
        said["interface"] = interface(http.get("/openapi.json").json())
    (folder / "said.json").write_text(json.dumps(said) + "\n")
    arrays = {f"{title}/{n}": v for title, one in answers.items() for n, v in one[1].items()}
    np.savez_compressed(folder / "arrays.npz", **arrays)


if __name__ == "__main__":
    _record(Path(sys.argv[1]))
