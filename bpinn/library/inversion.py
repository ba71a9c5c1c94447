"""One inversion with its inputs, which can be asked again for samples and regions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from bpinn.library.files import LocalFiles
from bpinn.library.flat_measurements import with_picture_shape
from bpinn.library.model import Model
from bpinn.library.posteriors import KeepingInverter, Kept
from bpinn.library.requests import Fields, LocalEncoder, checked_request
from models.common.outcome import Outcome, Progress
from models.common.shapes import Values
from models.pipeline.inversion import Inverter, assemble, measure_regions
from models.pipeline.results import InMemory
from models.specs.arrays import Arrays
from models.specs.limits import Limits
from models.specs.plans.inversion import InversionPlan, plan_inversion
from models.specs.requests import Inversion


class LocalInversion:
    def __init__(self, fields: Fields, model: Model | None, device: torch.device) -> None:
        self.files = LocalFiles()
        fields, self.flat_shape = with_picture_shape(fields)
        given = fields["operator"]
        self.operator = dict(given) if isinstance(given, Mapping) else given
        """As the caller gave it."""
        self._document = LocalEncoder(self.files).request(fields)
        self._document["model"] = model.label if model else None
        self._model, self._device = model, device
        self._solved: Kept = {}
        self.plan = self._planned()

    def run(self, progress: Progress) -> Outcome:
        return _assembled(self._inverter(self.plan), progress, InMemory())

    def regions(self, regions: Any, level: float, progress: Progress) -> Outcome:
        plan = self._planned(regions=regions, level=level, samples=0)
        outcome = measure_regions(self._inverter(plan), progress)
        outcome.notices += plan.regions.notices
        return outcome

    def samples(self, count: int, progress: Progress, storage: InMemory) -> Values:
        plan = self._planned(samples=count, regions=None)
        draws = _assembled(self._inverter(plan), progress, storage).arrays["samples"].values
        # A sampler keeps a limited number of draws, and repeats them unless it is told the count.
        if self._solved and any(map(np.array_equal, draws, draws[1:])):
            del draws
            inverter = Inverter(plan, self._device)
            return _assembled(inverter, progress, storage).arrays["samples"].values
        return draws

    def _planned(self, **changes: Any) -> InversionPlan:
        document = self._document | changes | LocalEncoder(self.files).request(changes)
        request = checked_request(Inversion, document, self.files)
        model = self._model.saved if self._model else None
        plan = plan_inversion(request, Arrays(self.files), model)
        Limits.of_this_machine().check_inversion(plan)
        return plan

    def _inverter(self, plan: InversionPlan) -> Inverter:
        return KeepingInverter(plan, self._device, self._solved)


def _assembled(inverter: Inverter, progress: Progress, storage: InMemory) -> Outcome:
    slices = range(inverter.plan.measurement.layout.count)
    return assemble(inverter.plan, inverter.patches(slices, progress), storage)
