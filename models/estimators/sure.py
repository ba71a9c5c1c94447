"""γ for a mode, by SURE: Stein's unbiased estimate of the fit's error (Stein 1981).

Marginal likelihood over-smooths a mode, so it is not used here.
"""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from models.estimators.divergence import FitStatistics, Probes
from models.estimators.evidence import with_settled_noise
from models.estimators.initialization import first_gamma, rough_estimate
from models.estimators.task import Task
from models.solvers.objective import Objective
from models.solvers.primal_dual import PrimalDual

_MAX_POINTS = 24
_PLATEAU_POINTS = 4
"""Toward a weak prior the risk may stay level for a while before it falls."""
# (tolerance, steps) at each γ.
_EFFORT, _SMALL_EFFORT = (1e-5, 80), (1e-7, 400)
# From the low frequencies' excess to the factor on the variance. White noise can show 1.5.
# The fit has absorbed some of it: with filtered noise on training pictures, twice did best.
_COLOUR_RAMP = ((1.5, 2.5, 100.0), (1.0, 5.0, 200.0))


def minimize_risk(objective: Objective, task: Task) -> tuple[Objective, PrimalDual]:
    """The objective with γ and the noise level chosen, and a solver that is near its mode."""
    if len(objective.likelihoods) > 1:
        # The path can find a common factor on the noise levels, but not their ratios.
        objective = with_settled_noise(objective, task)
    path = _Path(objective, task)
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
    low = float(np.interp(best, positions, [fit.low_frequency_variance for fit in fits]))
    level = min(path.noise_range[1], math.sqrt(variance * np.interp(low / variance, *_COLOUR_RAMP)))
    chosen = objective.with_gamma(path.gamma(best) / variance).with_noise_times(
        [level] * len(objective.likelihoods)
    )
    path.solver.keep_first()
    path.solver.replace_terms(chosen.terms, level**-2)
    degrees_of_freedom = float(np.interp(best, positions, [fit.degrees_of_freedom for fit in fits]))
    return replace(chosen, degrees_of_freedom=degrees_of_freedom), path.solver


class _Path:
    """Fits along a row of penalties. Each position halves or doubles what the prior lets pass."""

    def __init__(self, objective: Objective, task: Task) -> None:
        self.noise_range = objective.likelihoods[0].noise_range
        self._count = sum(one.count for one in objective.likelihoods)
        self._probes = Probes(objective, task.generator)
        self._objective = self._probes.applied(objective)
        self._first = first_gamma(objective)
        start = rough_estimate(objective, task.tick)
        start = start.expand(self._probes.batch, *start.shape[1:])
        self.solver = PrimalDual(self._objective.with_gamma(self._first).terms, start, task.tick)
        self.fits: dict[int, FitStatistics] = {}

    def gamma(self, position: float) -> float:
        return float(self._first * 2 ** (position * self._objective.penalty.beta))

    def visit(self, position: int) -> None:
        self.solver.replace_terms(self._objective.with_gamma(self.gamma(position)).terms)
        tolerance, steps = _SMALL_EFFORT if self._objective.is_small else _EFFORT
        self.solver.run(tolerance, steps if self.fits else 3 * steps)
        self.fits[position] = FitStatistics(
            *np.sum(self._probes.read(self.solver.predictions), axis=0).tolist()
        )

    def variance(self, fit: FitStatistics) -> float:
        """Of the noise, as that fit's residual suggests."""
        low, high = self.noise_range
        return min(
            max(fit.misfit / max(self._count - fit.degrees_of_freedom, 1.0), low**2), high**2
        )

    def risks(self) -> dict[int, float]:
        """Up to a constant. Each stretch of the path uses the noise level that its fits suggest."""
        positions = sorted(self.fits)
        risks = {positions[0]: 0.0}
        for lower, upper in pairwise(positions):
            a, b = self.fits[lower], self.fits[upper]
            variance = math.sqrt(self.variance(a) * self.variance(b))
            rise = (b.misfit - a.misfit) / variance + 2 * (
                b.degrees_of_freedom - a.degrees_of_freedom
            )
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
