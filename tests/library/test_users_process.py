"""The library in a process of a user's own, outside the checkout."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.service import calls

ROOT = Path(__file__).parents[2]
BESIDE_OWN_PACKAGES = """
import sys
import models
path = list(sys.path)
import bpinn
assert not {"numpy", "torch"} & set(sys.modules)
result = bpinn.invert("blurred.npy", bpinn.Convolution([[0, 1, 0], [1, 4, 1], [0, 1, 0]]))
assert (result.sample(2) == result.sample(2)).all()
result.save("out")
heavy = {"sqlalchemy", "fastapi", "celery", "redis", "httpx", "matplotlib"} & set(sys.modules)
assert not heavy, heavy
assert not {"app", "store", "workers"} & set(sys.modules) and sys.path == path
import app, store, workers
assert all(one.IS_MINE for one in (app, models, store, workers))
import torch
bpinn.simulate([1.0, 2.0], bpinn.LinearOperator.from_functions(torch.neg, 2))
"""
FIVE_LINES = """
import bpinn
from pathlib import Path
for path in sorted(Path(FOLDER, "blurred").glob("im1_*.png"))[:2]:
    result = bpinn.invert(path, bpinn.Convolution(f"{FOLDER}/psf/{path.stem.split('_')[1]}.npy"))
result.plot().savefig("result.png"), result.save("out", "npy")
"""


def run(python, program, folder):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    command = [python, "-c", program]
    ended = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr


def beside_own_packages(python, folder):
    folder.mkdir(exist_ok=True)
    for name in ("app", "models", "store", "workers"):
        (folder / f"{name}.py").write_text("IS_MINE = True")
    np.save(folder / "blurred.npy", calls.PICTURE)
    run(python, BESIDE_OWN_PACKAGES, folder)


def test_it_claims_none_of_the_user_s_names(tmp_path):
    beside_own_packages(sys.executable, tmp_path)


@pytest.mark.slow
def test_a_wheel_claims_none_of_them_either(installed, tmp_path):
    beside_own_packages(Path(installed[0]).with_name("python"), tmp_path / "project")


@pytest.mark.slow
def test_a_wheel_gives_the_service_s_answer_to_a_real_capture(
    installed, inline, shared_data, tmp_path
):
    folder, python = shared_data / "camera_shake", Path(installed[0]).with_name("python")
    run(python, f"FOLDER = {str(folder)!r}{FIVE_LINES}", tmp_path)
    capture = sorted((folder / "blurred").glob("im1_*.png"))[1]
    psf = folder / f"psf/{capture.stem.split('_')[1]}.npy"
    parts = {"measurement": capture.read_bytes(), "psf": psf.read_bytes()}
    job = calls.succeeded(inline, calls.answer(inline.post("/v1/inversions", files=parts), 202))
    for name in ("mean", "std"):
        served = calls.result(inline, job, name)
        np.testing.assert_allclose(np.load(tmp_path / f"out/{name}.npy"), served, atol=1e-3)


@pytest.mark.slow
def test_the_manual_s_examples_run(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    page = (ROOT / "docs/library.md").read_text()
    program = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    run(sys.executable, re.sub(r"budget_seconds=\d+", "steps=2", program), tmp_path)
    assert (tmp_path / "results/mean.tif").exists()
