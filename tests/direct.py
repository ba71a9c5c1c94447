"""Run requests in this process, with NumPy arrays where the API has file ids."""

import numpy as np
import torch
from scipy.sparse import csr_array, issparse

from models.bpinn.training import train as run_training
from models.inversion import invert as run_inversion
from models.simulation import simulate as run_simulation
from models.specs.arrays import Arrays
from models.specs.plans.inversion import plan_inversion
from models.specs.plans.simulation import plan_simulation
from models.specs.plans.training import plan_training
from models.specs.requests import Inversion, Simulation, Training
from models.specs.saved_model import SavedModel

CPU = torch.device("cpu")


class Memory:
    def __init__(self):
        self.kept = {}

    def refer(self, value):
        if isinstance(value, np.ndarray) or issparse(value):
            self.kept[key := f"array{len(self.kept)}"] = value
            return key
        if isinstance(value, dict):
            return {name: self.refer(item) for name, item in value.items()}
        if isinstance(value, list):
            return [self.refer(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    def open(self, file, select):
        return self.kept[file], None

    def signal(self, file, select):
        return None

    def sparse(self, file, select):
        return csr_array(self.kept[file]) if issparse(self.kept[file]) else None


class Result(dict):
    def __init__(self, outcome, notices):
        super().__init__({name: output.values for name, output in outcome.arrays.items()})
        self.summary = outcome.summary
        self.per_slice = outcome.per_slice
        self.warnings = {notice.code: notice.message for notice in [*notices, *outcome.notices]}


def ignore_progress(share, message):
    assert 0 <= share <= 1


def invert(measurement, operator=None, model=None, **fields):
    memory = Memory()
    fields |= {"measurement": measurement, "operator": operator, "model": model and model.label}
    plan = plan_inversion(Inversion.model_validate(memory.refer(fields)), Arrays(memory), model)
    return Result(run_inversion(plan, CPU, ignore_progress), plan.notices)


def simulate(truth, operator, **fields):
    memory = Memory()
    request = Simulation.model_validate(
        memory.refer({"truth": truth, "operator": operator} | fields)
    )
    plan = plan_simulation(request, Arrays(memory))
    return Result(run_simulation(plan, CPU, ignore_progress), plan.notices)


def training_plan(**fields):
    memory = Memory()
    request = Training.model_validate(memory.refer({"model": "model"} | fields))
    return plan_training(request, Arrays(memory))


def train(folder, earlier=None, progress=ignore_progress, plot=len, checkpoints=None, **fields):
    """The model, the job's result and the report."""
    folder.mkdir(exist_ok=True)
    outcome, report = run_training(
        lambda: training_plan(**fields), earlier, folder, CPU, progress, plot, checkpoints
    )
    return SavedModel.read("model@1", folder), Result(outcome, []), report


def gaussian(std):
    return {"kind": "gaussian", "std": std}


def blur(psf, boundary="open", **fields):
    return {"kind": "convolution", "psf": psf, "boundary": boundary, **fields}
