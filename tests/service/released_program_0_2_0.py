"""A user's program, written against what 0.2.0 added, whose answers later releases must repeat.

It was recorded in a checkout of 0.2.0, on a processor without bfloat16:

    PYTHONPATH=. python PATH/released_program_0_2_0.py PATH/released_answers/0.2.0
"""

import json
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np

from bpinn import Client
from tests.launching import BPINN, Served, clean_environment, idle_gateway
from tests.service import released_program as earlier
from tests.service.released_program import NOISE, SCENES

_RANDOM = np.random.RandomState(1)
_SMALL, _VOLUMES = SCENES[:, ::2, ::2], np.kron(_RANDOM.rand(14, 2, 3, 3), np.ones((4, 4, 4)))
_SIGNALS = np.kron(_RANDOM.rand(14, 8), np.ones(8))
_PSF = earlier.OPERATORS["open"]["psf"]
_BLUR = {"kind": "convolution", "psf": _PSF, "boundary": "periodic"}
_MASK = {"kind": "mask", "mask": _RANDOM.rand(16, 16) < 0.8}
_TIMES, _LIFETIMES = np.arange(48) / 4, np.geomspace(0.3, 10, 12)
_OPTICS = {"microscope": "widefield", "na": 1.2, "immersion_index": 1.33, "emission_nm": 520}
_BEADS = np.zeros((48, 48))
for _y, _x in ((12, 13), (14, 35), (35, 22)):
    _BEADS += 500 * np.exp(-(np.hypot(*np.ogrid[-_y : 48 - _y, -_x : 48 - _x]) ** 2) / 3)
_BEADS += 20 + _RANDOM.randn(48, 48)
_COUNTS = {"kind": "poisson", "gain": 0.005, "offset": 0.1, "read_std": 0.01}
_AUTO, _TV = {"kind": "auto"}, {"kind": "tv", "gamma": 8}
_TIKHONOV = {"kind": "tikhonov", "gamma": 10}

# Each is (operator, scenes, noise). The first scene is measured, and a model learns the others.
SETUPS = {
    **{name: (one, earlier.truths_for(name), NOISE) for name, one in earlier.OPERATORS.items()},
    "blur": (_BLUR, _SMALL, NOISE),
    "counts": (_BLUR, _SMALL, _COUNTS),
    "signal": ({"kind": "convolution", "psf": [1, 3, 4, 2, 1]}, _SIGNALS, NOISE),
    "volume": ({"kind": "convolution", "psf": _RANDOM.rand(3, 3, 3) ** 4}, _VOLUMES, NOISE),
    "abel": ({"kind": "abel"}, (_SMALL + _SMALL[..., ::-1]) / 2, NOISE),
    "decay": (
        {"kind": "decay", "times": _TIMES, "lifetimes": _LIFETIMES},
        np.exp(-((np.arange(12) - np.array([[4], [7]])) ** 2) / 4),
        {"kind": "gaussian", "std": 0.01},
    ),
    "chain": ({"kind": "chain", "operators": [_BLUR, _MASK]}, _SMALL, NOISE),
    "channels": (
        {"kind": "channels", "operators": [_BLUR, _BLUR | {"psf": _PSF.T}]},
        _SMALL.reshape(7, 2, 16, 16),
        NOISE,
    ),
    "trajectory": (
        {"kind": "fourier", "trajectory": _RANDOM.randn(300, 2).clip(-2, 2) / 4.1, "size": 16},
        _SMALL,
        NOISE,
    ),
    "cone": (
        {"kind": "tomography", "beam": "cone", "angles_deg": list(range(0, 360, 20))}
        | {"source_to_axis": 40, "source_to_detector": 60, "check_geometry": False},
        _VOLUMES,
        NOISE,
    ),
    "optics": (
        {"kind": "convolution", "optics": _OPTICS | {"voxel_um": [0.15, 0.15]}},
        SCENES,
        NOISE,
    ),
    "beads": ({"kind": "convolution", "beads": _BEADS}, SCENES, NOISE),
}
NEW_SETUPS = [name for name in SETUPS if name not in earlier.OPERATORS]
_REGIONS = [
    {"box": [[2, 8], [4, 12]]},
    {"ellipse": [[4, 14], [4, 14]], "statistic": "sum", "minus": {"box": [[0, 3], [0, 3]]}},
]
_SHARP = {
    "measurement": _SMALL[0] + 0.1 * _RANDOM.randn(16, 16),
    "operator": {"kind": "identity"},
    "noise": {"kind": "gaussian", "std": 0.1},
}


def _damaged(measurement):
    measurement = measurement.copy()
    measurement[3, 5], measurement[9, 2:4] = 9, np.nan
    return measurement


# Each is (setup, fields). A function as `measurement` changes the simulated one.
PRIORS = {
    **{
        name: (name, {"noise": NOISE, "prior": _TIKHONOV})
        for name in ("abel", "chain", "channels", "trajectory", "cone", "optics", "beads")
    },
    **{f"{n} analytic": (n, {"estimator": "analytic"}) for n in ("abel", "cone", "decay")},
    "decay": ("decay", {"prior": {"kind": "smooth"}}),
    "smooth": ("signal", {"prior": {"kind": "smooth"}, "regions": [{"box": [[8, 24]]}]}),
    "bounds": ("blur", {"noise": NOISE, "prior": _TV | {"bounds": [0.2, 0.7]}}),
    "read noise": ("counts", {"noise": _COUNTS, "prior": _TV}),
    "also": ("blur", {"prior": _TIKHONOV, "also": [_SHARP], "regions": _REGIONS}),
    "baseline": (
        "abel",
        {"measurement": lambda g: g + 2, "baseline": "constant", "noise": NOISE, "prior": _TV},
    ),
    "outliers": (
        "blur",
        {"measurement": _damaged, "noise": NOISE | {"outliers": True}, "prior": _TV},
    ),
    "saturation": (
        "blur",
        {"measurement": lambda g: g.clip(max=0.7), "prior": _TV}
        | {"noise": NOISE | {"saturation": 0.7}},
    ),
    "correlation": (
        "blur",
        {"noise": NOISE | {"correlation": [[0, 0, 0], [0.3, 1, 0.3], [0, 0, 0]]}}
        | {"prior": _TIKHONOV},
    ),
}
DEFAULTS = {
    **{name: (name, {}) for name in earlier.OPERATORS},
    **{name: (name, {}) for name in ("signal", "volume", "abel", "decay", "chain", "trajectory")},
    "counts": ("counts", {"noise": _COUNTS}),
    "learned": ("blur", {"prior": {"kind": "learned", "bounds": [0, 1]}, "samples": 2}),
}
# All but "sghmc" start from multi-task weights, as a user's models do.
TRAININGS = {
    "blur": ("open", {"steps": 104}),  # With fewer, a model gives no map of unfamiliar places.
    "bounds": (
        "mask",
        {"prior": _TV | {"bounds": [0.1, 0.8]}, "weight_posterior": "map"}
        | {"dataset": {"measurements": [SCENES[1:] + 0.03 * _RANDOM.randn(13, 32, 32)]}},
    ),
    "counts": ("counts", {}),
    "scan": ("parallel", {}),
    "k-space": ("coils", {}),
    "signal": ("signal", {"noise": None}),
    "volume": ("volume", {}),
    "chain": ("chain", {}),
    "sghmc": ("blur", {"weight_posterior": "sghmc", "pretrained": False}),
}
# Each is (model, fields).
MODELS = {
    **{name: (name, {}) for name in TRAININGS},
    "mode": ("blur", {"estimator": "map", "level": 0.5}),
    "noise found": ("blur", {"noise": _AUTO, "measurement": _damaged}),
    "joint": ("blur", {"samples": 2, "regions": _REGIONS}),
    "unfamiliar": ("blur", {"measurement": lambda g: 5 * g + np.eye(*g.shape)}),
    "also": ("counts", {"also": [_SHARP]}),
    "stack": ("counts", {"measurement": lambda g: np.stack([g, g.T])}),
}
COMMAND = "invert scans --psf psf.npy --noise 0.05 --prior tikhonov --format npy -o out --json"


def answer(client, job):
    said, arrays = earlier.answer(client, job)
    return said | {"regions": job["regions"] or []}, arrays


def simulated(client, setup):
    operator, scenes, noise = SETUPS[setup]
    return client.simulate(scenes[0], operator=operator, noise=noise)


def _invert(client, measured, setup, fields):
    measurement = fields.get("measurement", np.asarray)(measured(setup))
    return client.invert(**fields | {"measurement": measurement})


def inverted(client, measured, setup, fields):
    """`measured` gives the measurement of a setup."""
    return _invert(client, measured, setup, fields | {"operator": SETUPS[setup][0]})


def import_models(http, folder):
    for name in TRAININGS:
        exported = (folder / f"{name}.zip").read_bytes()
        http.post(f"/v1/models/0.2.0-{name}/import", content=exported).raise_for_status()


def by_model(client, measured, title):
    name, fields = MODELS[title]
    return _invert(client, measured, TRAININGS[name][0], fields | {"model": f"0.2.0-{name}"})


def truth_of(setup, simulation):
    """The part of the scene that the measurement covers, from what its simulation said."""
    spans = [span.split(":") for span in simulation["summary"].get("crop", "").split(",") if span]
    return SETUPS[setup][1][0][tuple(slice(int(start), int(stop)) for start, stop in spans)]


def quality(truth, arrays):
    """What is kept of the default's answer, which may change a little."""
    return {
        "error": float(np.sqrt(np.mean(np.abs(arrays["mean"] - truth) ** 2))),
        "std": float(np.sqrt(np.mean(arrays["std"] ** 2))),
        "arrays": {name: [list(one.shape), str(one.dtype)] for name, one in arrays.items()},
    }


def _narrow_weights(ndim):
    """Two stages of four channels. The coarse levels are mostly zeros, which compress."""
    import torch

    from models.networks.multi_task import MultiTaskNetwork
    from models.networks.shipped import shipped_weights

    shipped = shipped_weights(ndim)
    shape = shipped.card.architecture.model_copy(update={"stages": 2, "channels": 4})
    torch.manual_seed(0)
    values = {name: one.numpy() for name, one in MultiTaskNetwork(shape).state_dict().items()}
    for name, one in values.items():
        if ".coarser." in name:
            for axis in np.flatnonzero(np.array(one.shape) >= 64):
                np.moveaxis(one, axis, 0)[4:] = 0
            one *= 3
    card = shipped.card.model_copy(update={"architecture": shape})
    return replace(shipped, card=card, values=values)


def _export_models(folder):
    from tests.service.calls import submit, succeeded, upload
    from workers.runner import Runner

    narrow = {"_STAGES": 2, "_CHANNELS": 4, "shipped_weights": _narrow_weights}
    with tempfile.TemporaryDirectory() as data, idle_gateway(Path(data)) as (http, backend):

        def plain(value):
            if isinstance(value, dict):
                return {name: plain(one) for name, one in value.items()}
            if isinstance(value, list):
                return [plain(one) for one in value]
            return upload(http, value) if isinstance(value, np.ndarray) else value

        def submitted(name, setup, fields):
            operator, scenes, noise = SETUPS[setup]
            request = {"model": name, "operator": operator, "noise": noise, "steps": 30}
            request |= {"dataset": {"truths": [scenes[1:]]}} | fields
            return submit(http, "trainings", plain(request))

        for name, job in [(name, submitted(name, *one)) for name, one in TRAININGS.items()]:
            with (
                patch.multiple("models.training.job", **narrow),
                patch("models.training.weights.samples.SAMPLES", 2),
            ):
                Runner(backend, "worker").run(job["id"])
            succeeded(http, job)
            (folder / f"{name}.zip").write_bytes(http.get(f"/v1/models/{name}/export").content)


def _write_result_folder(service, scratch, folder):
    """The inputs of COMMAND, and what it wrote."""
    (scratch / "scans").mkdir(parents=True)
    np.save(scratch / "psf.npy", _PSF)
    np.save(scratch / "scans/first.npy", _SMALL[0])
    variables = clean_environment(BPINN_URL=service.url, BPINN_API_KEY=service.key)
    subprocess.run([*BPINN, *COMMAND.split()], cwd=scratch, env=variables, check=True)
    shutil.make_archive(folder / "result_folder", "zip", scratch)


def _write_backup(scratch, folder):
    """Of a data folder with one of everything. What it must say goes into backup.json."""
    from tests.service import write_release

    with (
        idle_gateway(scratch / "backed up") as (http, backend),
        patch.object(write_release, "narrow_weights", _narrow_weights),
    ):
        (folder / "backup.json").write_text(json.dumps(write_release.fill(http, backend)) + "\n")
    words = ["backup", "backup", "--data", "backed up"]
    subprocess.run([*BPINN, *words], cwd=scratch, env=clean_environment(), check=True)
    shutil.make_archive(folder / "backup", "zip", scratch / "backup")


def _record(folder, scratch):
    folder.mkdir(parents=True)
    _export_models(folder)
    (scratch / "backed up").mkdir()
    _write_backup(scratch, folder)
    with (
        Served(scratch / "data") as service,
        service.http() as http,
        Client(service.url, service.key) as client,
    ):
        answers = {f"simulated {n}": answer(client, simulated(client, n)) for n in SETUPS}

        def measured(setup):
            return answers[f"simulated {setup}"][1]["measurement"]

        for title, request in PRIORS.items():
            answers[title] = answer(client, inverted(client, measured, *request))
        for title, request in DEFAULTS.items():
            said, arrays = answer(client, inverted(client, measured, *request))
            truth = truth_of(request[0], answers[f"simulated {request[0]}"][0])
            answers[f"default {title}"] = said | quality(truth, arrays), {}
        import_models(http, folder)
        for title in MODELS:
            answers[f"model {title}"] = answer(client, by_model(client, measured, title))
        _write_result_folder(service, scratch / "command", folder)
    (folder / "said.json").write_text(json.dumps({t: a[0] for t, a in answers.items()}) + "\n")
    arrays = {f"{title}/{n}": v for title, one in answers.items() for n, v in one[1].items()}
    np.savez_compressed(folder / "arrays.npz", **arrays)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        _record(Path(sys.argv[1]).resolve(), Path(temporary))
