"""The jobs that make arrays: inversions and simulations."""

import math
import os
from functools import partial
from pathlib import Path

import numpy as np
import torch
from numpy.lib.format import open_memmap
from numpy.typing import DTypeLike

from models.inversion import Inverter
from models.results import Assembly
from models.simulation import simulate
from models.specs.arrays import Array, Arrays, Values
from models.specs.base import Shape
from models.specs.outcome import Outcome
from models.specs.plans.inversion import plan_inversion
from models.specs.plans.simulation import plan_simulation
from models.specs.requests import Inversion, Simulation
from store.backend import Backend
from store.tables import Job
from workers.geometry import save_result
from workers.sharing import Sharing
from workers.work import Work, read_model, record_outcome

_MAPPED_VALUES = 1 << 22


def inverter_for(backend: Backend, job: Job, device: torch.device) -> Inverter:
    request = Inversion.model_validate(job.request)
    model = read_model(backend, request.model) if request.model else None
    return Inverter(plan_inversion(request, Arrays(backend.files), model), device)


def run_inversion(work: Work) -> None:
    inverter, folder = inverter_for(work.backend, work.job, work.device), work.new_folder("results")
    assembly = Assembly(inverter.plan, partial(_allocate, folder))
    sharing = Sharing(work, inverter)
    for patch in sharing.patches():
        assembly.put(patch)
    outcome = assembly.outcome()
    if sharing.helped:
        outcome.summary["slices_by_helpers"] = sharing.helped
    _keep(work, outcome, inverter.plan.request.measurement, folder)


def run_simulation(work: Work) -> None:
    request, folder = Simulation.model_validate(work.job.request), work.new_folder("results")
    plan = plan_simulation(request, work.arrays)
    outcome = simulate(plan, work.device, work.progress, partial(_allocate, folder))
    _keep(work, outcome, request.truth, folder)


def _allocate(folder: Path, name: str, shape: Shape, dtype: DTypeLike) -> Values:
    """A large result is filled in its own file."""
    if math.prod(shape) < _MAPPED_VALUES:
        return np.zeros(shape, dtype)
    (path := folder / f"{name}.npy").unlink(missing_ok=True)
    values: Values = open_memmap(path, "w+", dtype, shape)
    # A full disk must be an error now. Under a mapping it would kill the process.
    if hasattr(os, "posix_fallocate"):
        with path.open("r+b") as file:
            os.posix_fallocate(file.fileno(), 0, path.stat().st_size)
    return values


def _keep(work: Work, outcome: Outcome, source: Array, folder: Path) -> None:
    geometry = {
        name: save_result(work.backend.files, work.job.request, source, output, folder, name)
        for name, output in outcome.arrays.items()
    }
    with work.backend.attempts.succeeding(work.job, folder) as (_, row):
        row.results = geometry
        record_outcome(row, outcome)
