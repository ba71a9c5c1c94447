"""Kinds that an installed package adds."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

PLUGIN = '''
import numpy as np
from numpy.typing import NDArray

import bpinn


def weighted_sums(weights: NDArray[np.float64], gain: float = 1.0):
    """Running sums of a weighted signal."""
    if gain <= 0:
        raise ValueError("gain should be above 0")
    return bpinn.LinearOperator.from_functions(
        lambda f: gain * np.cumsum(weights * f),
        weights.shape,
        lambda g: gain * weights * np.cumsum(g[::-1])[::-1],
    )


def untyped(size): ...
'''
ENTRY_POINTS = """
[bpinn.operators]
sums = lab_optics:weighted_sums
untyped = lab_optics:untyped
missing = lab_optics_gone:anything
convolution = lab_optics:weighted_sums
"""
PROGRAM = """
import json, sys, warnings
from pathlib import Path
import numpy as np
from tests.launching import idle_gateway
from tests.service.calls import answer, result, state, submit

folder, seen = Path(sys.argv[1]), {}
weights = np.linspace(1, 2, 24)
sums = {"kind": "sums", "weights": weights.tolist(), "gain": 2.0}
matrix = 2 * np.tril(np.ones((24, 24))) * weights
data = matrix @ np.sin(np.arange(24) / 4)
known = {"noise": {"kind": "gaussian", "std": 0.5}}
prior = {"prior": {"kind": "gaussian", "mean": 0, "std": 1}}
exact = np.linalg.solve(matrix.T @ matrix + 0.25 * np.eye(24), matrix.T @ data)
with idle_gateway(folder / "data") as (http, backend):
    answer(http.post("/v1/operators", json={"name": "saved", "operator": sums}), 201)
    request = {"measurement": data.tolist(), **known, **prior}
    job = submit(http, "inversions", request | {"operator": "saved"})
    for name, operator in {
        "gain": sums | {"gain": -1},
        "field": sums | {"gian": 1},
        "untyped": {"kind": "untyped", "size": 3},
        "missing": {"kind": "missing"},
    }.items():
        problem = answer(http.post("/v1/inversions", json=request | {"operator": operator}), 422)
        seen[name] = [problem["code"], problem["detail"]]
    seen["documented"] = "Running sums" in http.get("/openapi.json").text
    seen["torch"] = "torch" in sys.modules

    import bpinn
    from store.queues import QUEUES
    from workers.runner import Runner

    warnings.simplefilter("ignore")
    backend.broker.publish = Runner(backend, "worker").run_next
    for queue in QUEUES:
        backend.broker.publish(queue)
    seen["served"] = float(np.abs(result(http, state(http, job)) - exact).max())
    seen["local"] = float(np.abs(bpinn.invert(data, sums, **known, **prior).mean - exact).max())
    truths = np.random.default_rng(0).random((5, 24))
    model = bpinn.train(sums, truths=truths, steps=1, pretrained=False, **known)
    answer(http.post("/v1/models/m/import", content=model.save(folder / "m.zip").read_bytes()), 201)
    job = submit(http, "inversions", {"measurement": data.tolist(), "model": "m"})
    gap = result(http, job) - bpinn.invert(data, sums, model=model).mean
    seen["model"] = float(np.abs(gap).max())
print(json.dumps(seen))
"""


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    (folder / "lab_optics.py").write_text(PLUGIN)
    (about := folder / "lab_optics-1.0.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-optics\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(ENTRY_POINTS)
    program = f"import sys; sys.path.append({str(folder)!r})\n{PROGRAM}"
    command = [sys.executable, "-c", program, folder]
    ended = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return json.loads(ended.stdout.splitlines()[-1]), ended.stderr


def test_a_kind_works_in_the_service_the_library_and_a_model(ran):
    seen, _ = ran
    assert max(seen["served"], seen["local"], seen["model"]) < 1e-4
    assert seen["documented"]


def test_the_gateway_takes_it_without_torch(ran):
    assert ran[0]["torch"] is False


def test_its_fields_are_checked(ran):
    seen, _ = ran
    assert seen["gain"] == ["invalid_operator", "operator: sums: gain should be above 0"]
    assert seen["field"][0] == "invalid_request"
    assert "operator.gian" in seen["field"][1]


def test_a_broken_plugin_is_logged_and_refuses_only_its_own_requests(ran):
    seen, log = ran
    for kind, cause in [("untyped", "no type annotation"), ("missing", "lab_optics_gone")]:
        assert seen[kind][0] == "plugin_failed"
        assert cause in seen[kind][1]
        assert cause in log
    assert "its own kind 'convolution'" in log
