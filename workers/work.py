"""What every kind of job works with."""

from dataclasses import asdict, dataclass
from pathlib import Path

import torch

from models.common.outcome import Outcome, Plot, Progress
from models.specs.arrays import Arrays
from models.specs.saved_model import SavedModel
from store.backend import Backend
from store.tables import Job


@dataclass(frozen=True)
class Work:
    backend: Backend
    job: Job
    scratch: Path
    device: torch.device
    progress: Progress
    plot: Plot

    @property
    def arrays(self) -> Arrays:
        return Arrays(self.backend.files)

    def new_folder(self, name: str) -> Path:
        (folder := self.scratch / name).mkdir()
        return folder

    def model(self, label: str) -> SavedModel:
        return read_model(self.backend, label)


def read_model(backend: Backend, label: str) -> SavedModel:
    version = backend.models.resolve(label)
    return SavedModel.read(version.label, backend.blobs.folder(version.folder))


def record_outcome(row: Job, outcome: Outcome) -> None:
    row.summary = outcome.finite_summary
    row.fit, row.calibration = outcome.fit, outcome.calibration_rows
    row.per_slice = dict(outcome.per_slice)
    row.regions = [asdict(region) for region in outcome.regions]
    found = [asdict(notice) for notice in outcome.notices]
    # The gateway summed a PSF with its background, which the worker has taken off.
    replaced = {notice["code"] for notice in found} & {"psf_normalized"}
    kept = [one for one in row.warnings if one in found or one["code"] not in replaced]
    row.warnings = [*kept, *(notice for notice in found if notice not in kept)]
