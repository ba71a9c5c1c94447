"""What every estimator returns, in the problem's units."""

from dataclasses import dataclass, field

from torch import Tensor

from models.estimators.problem import Problem
from models.specs.base import Notice


@dataclass
class Posterior:
    problem: Problem
    """With its numbers chosen."""
    mean: Tensor
    std: Tensor | None = None
    interval: tuple[Tensor, Tensor] | None = None
    """Left out where it is that of a Gaussian."""
    samples: Tensor | None = None
    figures: dict[str, float] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)


def not_converged(what: str) -> Notice:
    return Notice(
        "not_converged",
        f"{what} A stronger prior, or a check of the operator and the noise level, usually helps.",
    )
