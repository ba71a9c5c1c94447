"""γ for a mode, by the predicted error of the fit (Stein's unbiased risk estimate).

Marginal likelihood over-smooths a mode, so it is not used here.
"""

import math
from itertools import pairwise

import numpy as np

from models.estimators.divergence import Fit, Probes
from models.estimators.initialization import first_gamma, rough_estimate
from models.estimators.problem import Problem
from models.estimators.task import Task
from models.solvers.preconditioner import is_small
from models.solvers.primal_dual import PrimalDual

_MAX_POINTS = 24
_PLATEAU_POINTS = 4
# (tolerance, steps) at each γ.
_EFFORT, _SMALL_EFFORT = (1e-5, 80), (1e-7, 400)
# From the slow noise's excess to the factor on the variance. White noise can show 1.5.
# The fit has absorbed some of it: with filtered noise on training pictures, twice did best.
_COLOUR_RAMP = ((1.5, 2.5, 100.0), (1.0, 5.0, 200.0))


def minimize_risk(problem: Problem, task: Task) -> tuple[Problem, PrimalDual]:
    """The problem with γ and the noise level chosen, and a solver that is near its mode."""
    path = _Path(problem, task)
    path.visit(0)
    for direction in (-1, 1):
        position = 0
        while len(path.fits) < _MAX_POINTS and path.is_promising(position, direction):
            position += direction
            path.visit(position)
    best = path.best()
    positions, fits = zip(*sorted(path.fits.items()), strict=True)
    variance = float(np.interp(best, positions, [path.variance(fit) for fit in fits]))
    # Errors that vary slowly, such as those of a wrong PSF, pass for detail in that estimate.
    # They count as the white noise that would match them at low frequencies.
    slow = float(np.interp(best, positions, [fit.slow_variance for fit in fits]))
    level = min(
        task.noise_range[1], math.sqrt(variance * np.interp(slow / variance, *_COLOUR_RAMP))
    )
    chosen = problem.with_gamma(path.gamma(best) / variance).with_noise_times(level)
    path.solver.keep_first()
    path.solver.replace_terms(chosen.terms, level**-2)
    return chosen, path.solver


class _Path:
    """Fits along a row of penalties. Each position halves or doubles what the prior lets pass."""

    def __init__(self, problem: Problem, task: Task) -> None:
        self._noise_range = task.noise_range
        self._probes = Probes(problem, task.generator)
        self._problem = self._probes.applied(problem)
        self._first = first_gamma(problem)
        start = rough_estimate(problem, task.tick)
        start = start.expand(self._probes.batch, *start.shape[1:])
        self.solver = PrimalDual(self._problem.with_gamma(self._first).terms, start, task.tick)
        self.fits: dict[int, Fit] = {}

    def gamma(self, position: float) -> float:
        return float(self._first * 2 ** (position * self._problem.penalty.beta))

    def visit(self, position: int) -> None:
        self.solver.replace_terms(self._problem.with_gamma(self.gamma(position)).terms)
        tolerance, steps = _SMALL_EFFORT if is_small(self._problem.operator) else _EFFORT
        self.solver.run(tolerance, steps if self.fits else 3 * steps)
        self.fits[position] = self._probes.read(self.solver.prediction)

    def variance(self, fit: Fit) -> float:
        """Of the noise, as that fit's residual suggests."""
        low, high = self._noise_range
        return min(
            max(fit.misfit / max(self._problem.measured - fit.freedom, 1.0), low**2), high**2
        )

    def risks(self) -> dict[int, float]:
        """Up to a constant. Each stretch of the path uses the noise level that its fits suggest."""
        positions = sorted(self.fits)
        risks = {positions[0]: 0.0}
        for lower, upper in pairwise(positions):
            a, b = self.fits[lower], self.fits[upper]
            variance = math.sqrt(self.variance(a) * self.variance(b))
            rise = (b.misfit - a.misfit) / variance + 2 * (b.freedom - a.freedom)
            risks[upper] = risks[lower] + rise
        return risks

    def is_promising(self, position: int, direction: int) -> bool:
        risks = self.risks()
        if risks[position] > min(risks.values()) + 1:
            return False
        if position == 0 and direction > 0:
            return True
        behind = risks.get(position - direction * (_PLATEAU_POINTS if direction < 0 else 1))
        return behind is None or behind > risks[position] + 1

    def best(self) -> float:
        """Among fits that chance could not tell apart, the smoothest."""
        risks = self.risks()
        least = min(risks.values())
        best = max(position for position, risk in risks.items() if risk <= least + 1)
        if risks[best] > least or not {best - 1, best + 1} <= risks.keys():
            return best
        below, above = risks[best - 1] - least, risks[best + 1] - least
        return best + (below - above) / (2 * (below + above))
