"""Keep an inversion's posteriors, so that samples and regions need not invert again."""

import copy
import math
from collections.abc import Sequence
from functools import partial
from types import CellType, FunctionType, MethodType
from typing import Any

import numpy as np
import torch

from models.calibration.calibrating import Solved
from models.common.outcome import Progress
from models.estimators.posterior import Posterior
from models.pipeline.inversion import Inverter
from models.specs.plans.inversion import InversionPlan

Kept = dict[int, Solved]
"""By slice."""

_MOST_KEPT_VALUES, _MOST_KEPT_SLICES = 1 << 21, 1024
"""A posterior holds some tens of arrays of its slice's size."""
_SCIENCE = Posterior.__module__.removesuffix("estimators.posterior")
_STATEFUL = tuple(_SCIENCE + name for name in ("estimators", "pipeline", "solvers", "uncertainty"))


class KeepingInverter(Inverter):
    """It takes slices from `solved`, and adds those that it solves if the job is small enough."""

    def __init__(self, plan: InversionPlan, device: torch.device, solved: Kept) -> None:
        super().__init__(plan, device)
        self._solved = solved
        layout = plan.result_layout
        self._keeps = math.prod(layout.shape) <= _MOST_KEPT_VALUES
        self._keeps &= layout.count <= _MOST_KEPT_SLICES and plan.estimator != "analytic"

    def solved(self, slices: Sequence[int], progress: Progress) -> list[Solved]:
        if not self._keeps:
            return super().solved(slices, progress)
        if not all(index in self._solved for index in slices):
            self._solved.update(zip(slices, super().solved(slices, progress), strict=True))
        kept = (self._solved[index] for index in slices)
        return [one._replace(posterior=_unused_copy(one.posterior, {})) for one in kept]


def _unused_copy(value: Any, copies: dict[int, Any]) -> Any:
    """With random generators and caches of its own, and the same arrays, operators and networks.

    A draw advances a posterior's generator. Drawing from a copy gives the same numbers whatever
    was asked before. `copy.deepcopy` would double the arrays, and does not enter closures.
    """
    if id(value) in copies:
        return copies[id(value)]

    def again(part: Any) -> Any:
        return _unused_copy(part, copies)

    new: Any = value
    if isinstance(value, torch.Generator):
        new = value.clone_state()
    elif isinstance(value, np.random.Generator):
        new = copy.deepcopy(value)
    elif isinstance(value, MethodType):
        new = MethodType(value.__func__, again(value.__self__))
    elif isinstance(value, partial):
        new = partial(again(value.func), *again(value.args), **again(value.keywords))
    elif isinstance(value, FunctionType) and value.__closure__:
        cells = tuple(CellType() for _ in value.__closure__)
        new = FunctionType(value.__code__, value.__globals__, None, value.__defaults__, cells)
        new.__kwdefaults__, copies[id(value)] = value.__kwdefaults__, new
        for cell, old in zip(cells, value.__closure__, strict=True):
            if old != cell:  # Both are empty for a variable that was never set.
                cell.cell_contents = again(old.cell_contents)
    elif type(value) in (list, tuple):
        new = type(value)(map(again, value))
    elif type(value) is dict:
        new = {key: again(item) for key, item in value.items()}
    elif type(value).__module__.startswith(_STATEFUL) and isinstance(value, tuple):
        new = type(value)(*map(again, value))
    elif type(value).__module__.startswith(_STATEFUL) and hasattr(value, "__dict__"):
        copies[id(value)] = new = copy.copy(value)
        vars(new).update({name: again(item) for name, item in vars(value).items()})
    copies[id(value)] = new
    return new
