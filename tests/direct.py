"""Run requests in this process, with NumPy arrays where the API has file ids."""

import torch

from models.pipeline.inversion import invert as run_inversion
from models.pipeline.simulation import simulate as run_simulation
from models.specs.saved_model import SavedModel
from models.training.job import train as run_training
from tests.in_process import inversion_plan, simulation_plan, training_plan

CPU = torch.device("cpu")
TV = {"kind": "tv"}


class Result(dict):
    def __init__(self, outcome, notices):
        super().__init__({name: output.values for name, output in outcome.arrays.items()})
        self.summary = outcome.summary
        self.fit = outcome.fit
        self.calibration = {row.name: row for row in outcome.calibration}
        self.regions = outcome.regions
        self.per_slice = outcome.per_slice
        self.warnings = {notice.code: notice.message for notice in [*notices, *outcome.notices]}
        self.remedies = {notice.code: notice.remedy for notice in [*notices, *outcome.notices]}


def ignore_progress(share, message):
    assert 0 <= share <= 1


def invert(measurement, operator=None, model=None, **fields):
    plan = inversion_plan(model, measurement=measurement, operator=operator, **fields)
    return Result(run_inversion(plan, CPU, ignore_progress), plan.notices)


def simulate(truth, operator, **fields):
    plan = simulation_plan(truth=truth, operator=operator, **fields)
    return Result(run_simulation(plan, CPU, ignore_progress), plan.notices)


def train(folder, earlier=None, progress=ignore_progress, plot=len, checkpoints=None, **fields):
    """The model, the job's result and the report."""
    folder.mkdir(exist_ok=True)
    fields = {"pretrained": False} | fields  # The small network takes a quarter of the time.
    outcome, report = run_training(
        lambda: training_plan(**fields), earlier, folder, CPU, progress, plot, checkpoints
    )
    return SavedModel.read("model@1", folder), Result(outcome, []), report


def gaussian(std):
    return {"kind": "gaussian", "std": std}


def blur(psf, boundary="open", **fields):
    return {"kind": "convolution", "psf": psf, "boundary": boundary, **fields}
