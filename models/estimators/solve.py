"""The estimators, from a random_similarity problem to a posterior."""

import torch
from torch import Tensor

from models.estimators.evidence import maximize_evidence
from models.estimators.initialization import started_solver
from models.estimators.posterior import Posterior, not_converged
from models.estimators.problem import Problem
from models.estimators.sampling import chain_count, sample_posterior
from models.estimators.sure import minimize_risk
from models.estimators.task import Task
from models.operators.smoothing import smoothed
from models.solvers.gaussian import Gaussian
from models.solvers.preconditioner import is_small
from models.solvers.primal_dual import PrimalDual
from models.uncertainty.mode_variance import local_gaussian, mode_variance

_EXACT_DENSE_SIZE, _EXACT_DRAWS = 6000, 64
_LIKENESS_DENSE_SIZE, _LIKENESS_DRAWS = 1500, 12
_POLISHED_SIZE = 6000
_MEAN_TOLERANCE = 1e-12
# Directions that the data miss hold much variance and little of the solver's residual.
_DRAW_TOLERANCE, EXACT_TOLERANCE = 0.01, 3e-4
# (tolerance, steps). The first leaves a small share of the std. Small problems can afford more.
_MODE_EFFORT, _POLISH_EFFORT, _SMALL_MODE_EFFORT = (1e-6, 2000), (1e-8, 1500), (1e-10, 20_000)
_QUICK_EFFORT = (3e-6, 400)


def wiener(problem: Problem, task: Task) -> Posterior:
    """The mean alone, of a Gaussian problem."""
    problem, start = maximize_evidence(problem, task)
    solved = Gaussian(problem.quadratics, task.tick).mean(1e-5, start, max_steps=100)
    return Posterior(problem, solved.solution[0])


def gaussian_posterior(problem: Problem, task: Task) -> Posterior:
    task.stage(0, "Choosing the prior's weight")
    problem, start = maximize_evidence(problem, task)
    task.stage(0.2, "Solving for the mean")
    gaussian = Gaussian(problem.quadratics, task.tick)
    solved = gaussian.mean(_MEAN_TOLERANCE, start)
    task.stage(0.4, "Computing the uncertainty")
    spread = gaussian.spread(_EXACT_DENSE_SIZE, _EXACT_DRAWS, EXACT_TOLERANCE, task.generator)
    posterior = Posterior(problem, solved.solution[0], spread.variance.sqrt())
    posterior.figures["std_monte_carlo_error"] = spread.relative_error
    if task.samples:
        posterior.samples = solved.solution + _deviations(gaussian, task.samples, task)
    if not (solved.converged and spread.converged):
        posterior.notices.append(not_converged("The linear solver stopped at its step limit."))
    return posterior


def mode(problem: Problem, task: Task) -> Posterior:
    problem, solver, converged = _find_mode(problem, task)
    task.stage(0.6, "Computing the uncertainty")
    gaussian = _around(problem, solver, task)
    spread = gaussian.spread(_LIKENESS_DENSE_SIZE, _LIKENESS_DRAWS, _DRAW_TOLERANCE, task.generator)
    local = spread.variance
    if spread.relative_error:
        local = smoothed(local, problem.operator.ndim)
    variance = mode_variance(problem, solver.solution, local, task.tick)
    posterior = Posterior(problem, solver.solution[0], variance.sqrt())
    posterior.figures = {"iterations": solver.steps, "std_monte_carlo_error": spread.relative_error}
    if task.samples:
        draws = (
            solver.solution + _deviations(gaussian, task.samples, task) * (variance / local).sqrt()
        )
        posterior.samples = draws.clamp(min=0) if problem.nonnegative else draws
    if not converged:
        posterior.notices.append(
            not_converged("The search for the mode stopped at its step limit.")
        )
    return posterior


def quick_mode(problem: Problem, task: Task) -> tuple[Problem, Tensor]:
    """With γ chosen if the task has none, and solved well enough to judge its error."""
    if task.gamma is None:
        problem, solver = minimize_risk(problem, task)
    else:
        problem = problem.with_gamma(task.gamma)
        solver = started_solver(problem, task.tick)
    solver.run(*_QUICK_EFFORT)
    return problem, solver.solution


def sampled_posterior(problem: Problem, task: Task) -> Posterior:
    problem, solver, _ = _find_mode(problem, task, final_share=0.05)
    start = solver.solution + _deviations(
        _around(problem, solver, task), chain_count(problem), task
    )
    return sample_posterior(problem, start, task.gamma is None, task)


def _find_mode(
    problem: Problem, task: Task, final_share: float = 0.4
) -> tuple[Problem, PrimalDual, bool]:
    task.stage(0, "Choosing the prior's weight")
    solver = None
    if task.gamma is None or task.noise_range[0] < task.noise_range[1]:
        problem, solver = minimize_risk(problem, task)
    task.stage(final_share, "Finding the mode")
    if task.gamma:
        problem = problem.with_gamma(task.gamma)
    solver = solver or started_solver(problem, task.tick)
    solver.replace_terms(problem.terms)
    converged = solver.run(*(_SMALL_MODE_EFFORT if is_small(problem.operator) else _MODE_EFFORT))
    if converged and problem.operator.size <= _POLISHED_SIZE:
        solver.run(*_POLISH_EFFORT)
    return problem, solver, converged


def _around(problem: Problem, solver: PrimalDual, task: Task) -> Gaussian:
    push = solver.duals[-1] if problem.nonnegative else None
    return Gaussian(local_gaussian(problem, solver.solution, push), task.tick)


def _deviations(gaussian: Gaussian, count: int, task: Task) -> Tensor:
    parts = [
        gaussian.deviations(n, EXACT_TOLERANCE, task.generator) for n in gaussian.batches(count)
    ]
    return torch.cat([part.solution for part in parts])
