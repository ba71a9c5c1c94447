"""Plans with NumPy arrays where the API has file ids."""

from typing import Any

import numpy as np
from scipy.sparse import issparse

from models.specs.arrays import Arrays
from models.specs.memory_source import MemorySource
from models.specs.plans.inversion import InversionPlan, plan_inversion
from models.specs.plans.simulation import SimulationPlan, plan_simulation
from models.specs.plans.training import TrainingPlan, plan_training
from models.specs.requests import Inversion, Simulation, Training
from models.specs.saved_model import SavedModel


class _Memory(MemorySource):
    def refer(self, value: Any) -> Any:
        if isinstance(value, np.ndarray) or issparse(value):
            self.arrays[key := f"array{len(self.arrays)}"] = value
            return key
        if isinstance(value, dict):
            return {name: self.refer(item) for name, item in value.items()}
        if isinstance(value, list):
            return [self.refer(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value


def inversion_plan(model: SavedModel | None = None, **fields: Any) -> InversionPlan:
    memory = _Memory()
    request = Inversion.model_validate(memory.refer(fields | {"model": model and model.label}))
    return plan_inversion(request, Arrays(memory), model)


def simulation_plan(**fields: Any) -> SimulationPlan:
    memory = _Memory()
    return plan_simulation(Simulation.model_validate(memory.refer(fields)), Arrays(memory))


def training_plan(**fields: Any) -> TrainingPlan:
    memory = _Memory()
    request = Training.model_validate(memory.refer({"model": "model"} | fields))
    return plan_training(request, Arrays(memory))
