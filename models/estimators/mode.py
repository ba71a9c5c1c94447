"""The maximum a posteriori (MAP) estimate, with an approximate posterior around it."""

from torch import Tensor

from models.estimators.initialization import rough_estimate
from models.estimators.sure import minimize_risk
from models.estimators.task import Solution, Task, not_converged
from models.solvers.gaussian import Gaussian
from models.solvers.objective import Objective
from models.solvers.primal_dual import PrimalDual
from models.uncertainty.joint import ScaledErrors, approximate_variance
from models.uncertainty.mode_variance import local_gaussian, mode_variance

_POLISHED_SIZE = 6000  # Up to there, further steps cost a user no waiting.
# (tolerance, steps). The first leaves a small share of the std. Small problems can afford more.
_EFFORT, _POLISH_EFFORT, _SMALL_EFFORT = (1e-6, 2000), (1e-8, 1500), (1e-10, 20_000)
_QUICK_EFFORT = (3e-6, 400)


def mode(objective: Objective, task: Task) -> Solution:
    objective, solver, converged = find_mode(objective, task)
    task.stage(0.6, "Computing the uncertainty")
    gaussian, found = gaussian_around(objective, solver, task), solver.solution
    local, error, _ = approximate_variance(gaussian, task.generator)
    variance = mode_variance(objective, found, local, task.tick)
    solution = Solution(objective, found[0], variance.sqrt())
    errors = ScaledErrors(gaussian, (variance / local).sqrt(), task.generator)
    solution.draw = lambda count: found + errors.draw(count)
    solution.covariance_times = errors.covariance_times
    solution.figures = {"iterations": solver.steps, "std_monte_carlo_error": error}
    if not converged:
        solution.notices.append(not_converged("The search for the mode stopped at its step limit."))
    return solution


def quick_mode(objective: Objective, task: Task) -> tuple[Objective, Tensor]:
    """Solved only well enough to judge its error."""
    objective, solver = _started(objective, task)
    solver.run(*_QUICK_EFFORT)
    return objective, solver.solution


def find_mode(
    objective: Objective, task: Task, final_share: float = 0.4
) -> tuple[Objective, PrimalDual, bool]:
    task.stage(0, "Choosing the prior's weight")
    objective, solver = _started(objective, task)
    task.stage(final_share, "Finding the mode")
    converged = solver.run(*(_SMALL_EFFORT if objective.is_small else _EFFORT))
    if converged and objective.domain.size <= _POLISHED_SIZE:
        solver.run(*_POLISH_EFFORT)
    return objective, solver, converged


def gaussian_around(objective: Objective, solver: PrimalDual, task: Task) -> Gaussian:
    multipliers = solver.duals[-1] if objective.bounds.are_set else None
    return Gaussian(local_gaussian(objective, solver.solution, multipliers), task.tick)


def _started(objective: Objective, task: Task) -> tuple[Objective, PrimalDual]:
    """With γ and the noise levels chosen."""
    given = objective.given_gamma
    if given and not objective.has_free_noise:
        objective = objective.with_gamma(given)
        return objective, PrimalDual(
            objective.terms, rough_estimate(objective, task.tick), task.tick
        )
    objective, solver = minimize_risk(objective, task)
    objective = objective.with_gamma(given or objective.penalty.gamma)
    solver.replace_terms(objective.terms)
    return objective, solver
