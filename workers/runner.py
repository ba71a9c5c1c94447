"""Run one job: claim its row, compute, and record the outcome."""

import logging
from dataclasses import asdict
from pathlib import Path

import torch

from models.bpinn.training import train
from models.inversion import invert
from models.runtime import choose_device, keep_freed_memory
from models.simulation import simulate
from models.specs.arrays import Array, Arrays
from models.specs.base import InputError
from models.specs.outcome import DivergedError, Outcome, Progress
from models.specs.plans.inversion import plan_inversion
from models.specs.plans.simulation import plan_simulation
from models.specs.plans.training import plan_training
from models.specs.requests import Inversion, Simulation, Training
from models.specs.saved_model import SavedModel
from store.backend import Backend
from store.errors import StoreError
from store.jobs import JobLostError, results_key
from store.tables import Job
from workers.geometry import save_result
from workers.lease import Lease

_log = logging.getLogger(__name__)


class Runner:
    def __init__(self, backend: Backend, name: str) -> None:
        keep_freed_memory()
        self._backend = backend
        self._name = name
        self._arrays = Arrays(backend.files)
        self._device = choose_device(backend.settings.device)

    def run(self, job_id: str) -> None:
        jobs = self._backend.jobs
        if (job := jobs.claim(job_id, self._name)) is None:
            return
        work = {"inversion": self._invert, "simulation": self._simulate, "training": self._train}
        try:
            with Lease(jobs, job) as lease, self._backend.blobs.scratch() as folder:
                work[job.kind](job, folder, lease.report)
        except JobLostError:
            self._backend.blobs.delete(results_key(job))
        except Exception as error:
            jobs.fail(job, _explain(job, error))

    def _invert(self, job: Job, folder: Path, progress: Progress) -> None:
        request = Inversion.model_validate(job.request)
        model = self._model(request.model) if request.model else None
        outcome = invert(plan_inversion(request, self._arrays, model), self._device, progress)
        self._keep_arrays(job, folder, outcome, request.measurement)

    def _simulate(self, job: Job, folder: Path, progress: Progress) -> None:
        request = Simulation.model_validate(job.request)
        outcome = simulate(plan_simulation(request, self._arrays), self._device, progress)
        self._keep_arrays(job, folder, outcome, request.truth)

    def _train(self, job: Job, folder: Path, progress: Progress) -> None:
        request, models = Training.model_validate(job.request), self._backend.models
        resumed = request.warm_start and models.find(request.model)
        outcome, report = train(
            lambda: plan_training(request, self._arrays),
            self._model(request.model) if resumed else None,
            folder,
            self._device,
            progress,
        )
        self._backend.blobs.keep(folder, results_key(job))
        with self._backend.jobs.succeeding(job) as (session, row):
            version = models.add_version(session, request.model, job.id, results_key(job), report)
            outcome.summary |= {"model": version.label, "version": version.version}
            _record(row, outcome)

    def _model(self, label: str) -> SavedModel:
        version = self._backend.models.resolve(label)
        return SavedModel.read(version.label, self._backend.blobs.folder(version.folder))

    def _keep_arrays(self, job: Job, folder: Path, outcome: Outcome, source: Array) -> None:
        geometry = {
            name: save_result(self._backend.files, job.request, source, output, folder, name)
            for name, output in outcome.arrays.items()
        }
        self._backend.blobs.keep(folder, results_key(job))
        with self._backend.jobs.succeeding(job) as (_, row):
            row.results = geometry
            _record(row, outcome)


def _record(row: Job, outcome: Outcome) -> None:
    row.summary = dict(outcome.summary)
    row.per_slice = dict(outcome.per_slice)
    row.warnings = [*row.warnings, *(asdict(notice) for notice in outcome.notices)]


def _explain(job: Job, error: Exception) -> str:
    if isinstance(error, InputError | DivergedError | StoreError):
        return str(error)
    _log.error("Job %s failed", job.id, exc_info=error)
    if isinstance(error, MemoryError | torch.OutOfMemoryError) or "allocate memory" in str(error):
        return "The worker ran out of memory. Try a smaller part of the data."
    if isinstance(error, OSError):
        return f"The worker's storage failed: {error.strerror or error}."
    return f"The worker failed ({type(error).__name__}: {error}). Its log has the details."
