"""What the estimators with a prior work with and hand back, in their objective's units."""

from collections.abc import Callable
from dataclasses import dataclass, field

import torch
from torch import Tensor

from models.common.errors import Notice
from models.common.outcome import Progress
from models.solvers.objective import Objective


@dataclass
class Task:
    generator: torch.Generator
    progress: Progress
    samples: int = 0
    """How many will be asked for."""
    _latest: tuple[float, str] = field(default=(0.0, ""), init=False)

    def stage(self, share: float, message: str) -> None:
        self._latest = (max(share, self._latest[0]), message)
        self.tick()

    def tick(self) -> None:
        """Called from inner loops, so that a cancelled job stops soon."""
        self.progress(*self._latest)


@dataclass
class Solution:
    objective: Objective
    """With its numbers chosen."""
    mean: Tensor
    std: Tensor | None = None
    draw: Callable[[int], Tensor] | None = None
    chain: Tensor | None = None
    """A sampler's draws, if they are enough for quantiles."""
    figures: dict[str, float] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    covariance_times: Callable[[Tensor], Tensor] | None = None


def not_converged(what: str) -> Notice:
    return Notice(
        "not_converged",
        f"{what} A stronger prior, or a check of the operator and the noise level, usually helps.",
    )
