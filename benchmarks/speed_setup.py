"""What the speed comparisons share: the inputs, this side in process, and the peers."""

import json
import subprocess
import tempfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.harness import ROOT, grey_levels
from benchmarks.scoring import gaussian
from benchmarks.timing import Array
from models.pipeline.inversion import invert
from models.pipeline.simulation import simulate
from models.specs.saved_model import SavedModel
from models.training.job import train
from tests.in_process import inversion_plan, simulation_plan, training_plan

CPU = torch.device("cpu")
NOISE_STD = 0.01
NOISE = gaussian(NOISE_STD)


def ignore(*_: object) -> None:
    """In the place of a progress report."""


@dataclass
class Setup:
    data: Path
    peers: Path
    """Their Python."""
    folder: Path

    @cached_property
    def psf(self) -> Array:
        return np.asarray(np.load(self.data / "natural/levin_kernels/k2.npy"))

    @cached_property
    def set12(self) -> list[Array]:
        return self.pictures("set12")

    @cached_property
    def model(self) -> SavedModel:
        """Speed does not depend on how long it was trained."""
        return self.trained("open", self.set12[:6], steps=30)

    def pictures(self, name: str) -> list[Array]:
        paths = sorted(self.data.glob(f"natural/{name}/*.png"))
        return [(grey_levels(path) / 255).astype(np.float32) for path in paths]

    def blur(self, boundary: str) -> dict[str, Any]:
        return {"kind": "convolution", "psf": self.psf, "boundary": boundary}

    def blurred(self, truth: Array, seed: int = 0) -> Array:
        plan = simulation_plan(truth=truth, operator=self.blur("periodic"), noise=NOISE, seed=seed)
        return simulate(plan, CPU, ignore).arrays["measurement"].values

    def trained(self, boundary: str, truths: list[Array], **request: Any) -> SavedModel:
        folder = Path(tempfile.mkdtemp(dir=self.folder))
        request |= {"operator": self.blur(boundary), "noise": NOISE, "dataset": {"truths": truths}}
        request = {"pretrained": False} | request
        train(lambda: training_plan(**request), None, folder, CPU, ignore, ignore)
        return SavedModel.read("model@1", folder)

    def peer(self, function: str, **inputs: Any) -> dict[str, float]:
        np.savez(path := self.folder / "inputs.npz", **inputs)
        command = [str(self.peers), "-W", "ignore", "-m", "benchmarks.peers", function, str(path)]
        printed = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True)
        figures: dict[str, float] = json.loads(printed.stdout.splitlines()[-1])
        print(f"  {function}:", *(f"{name} {value:.4g}" for name, value in figures.items()))
        return figures


def inverted(measurement: Array, **request: Any) -> dict[str, Array]:
    outcome = invert(inversion_plan(measurement=measurement, **request), CPU, ignore)
    return {name: output.values for name, output in outcome.arrays.items()}
