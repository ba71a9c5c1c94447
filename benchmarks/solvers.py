"""Operators and solvers that need no training, against their peers."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import torch

from benchmarks.harness import report
from benchmarks.speed_setup import NOISE, NOISE_STD, Setup, ignore, inverted
from benchmarks.timing import Array, relative_error, seconds
from models.estimators.objectives import objective_of
from models.operators.domain import Placement
from models.physics.tomography.instrument import TomographyInstrument
from models.physics.tomography.operator import TomographyOperator
from models.pipeline.problems import read_problem
from models.solvers.gaussian import EXACT_TOLERANCE, Gaussian
from models.solvers.objective import Objective
from models.specs.priors import AdaptivePrior
from tests.in_process import inversion_plan

_PRIOR_STD = 0.2


def tomography(setup: Setup) -> Iterator[bool]:
    picture, angles, cells = setup.set12[0], np.arange(60) * np.pi / 60, 363
    peers = setup.peer("tomography.products", picture=picture, angles=angles, cells=cells)
    operator = TomographyOperator(
        TomographyInstrument(angles, len(picture)), (len(angles), cells), Placement()
    )
    own = seconds(lambda: operator.adjoint(operator.forward(torch.tensor(picture))), 31)
    yield report("Tomography: ms", 1e3 * own)
    yield report("Tomography: times faster than deepinv", peers["deepinv"] / own, 20)
    yield report("Tomography: times faster than ASTRA", peers["astra"] / own, 4)


def _problem(
    setup: Setup, data: Array, boundary: str, prior: object, dtype: torch.dtype
) -> Objective:
    plan = inversion_plan(measurement=data, operator=setup.blur(boundary), prior=prior, noise=NOISE)
    assert not isinstance(plan.prior, AdaptivePrior)
    objective = objective_of(read_problem(plan, 0), plan.prior, Placement(dtype))
    return objective.with_gamma(objective.given_gamma or 1.0)


def gaussian_std(setup: Setup) -> Iterator[bool]:
    for boundary, goal in (("periodic", 1000), ("open", 10)):
        yield from _gaussian_std(setup, boundary, goal)


def _gaussian_std(setup: Setup, boundary: str, goal: float) -> Iterator[bool]:
    data = setup.blurred(setup.set12[0])
    prior = {"kind": "gaussian", "mean": 0.5, "std": _PRIOR_STD}
    problem = _problem(setup, data, boundary, prior, torch.float64)
    generator, frame = torch.Generator().manual_seed(0), problem.domain.frame

    def std(draws: int, tolerance: float = EXACT_TOLERANCE) -> Array:
        gaussian = Gaussian(problem.quadratics, ignore)
        spread = gaussian.marginal_variance(0, draws, tolerance, generator)
        return np.asarray(frame(spread.variance).sqrt() * problem.unit)

    exact = std(512, 1e-4)
    # Like the peer, it gets the fewest draws that are enough.
    draws = next((n for n in range(4, 64, 2) if relative_error(std(n), exact) <= 0.095), 64)
    inputs = {"noise_std": NOISE_STD, "prior_std": _PRIOR_STD, "periodic": boundary == "periodic"}
    peer = setup.peer("sampling.std_map", psf=setup.psf, exact=exact, **inputs)["seconds"]
    whole = partial(inverted, data, operator=setup.blur(boundary), noise=NOISE, prior=prior)
    name = f"Gaussian std, {boundary}"
    yield report(f"{name}: error of {draws} draws", relative_error(std(draws), exact), high=0.1)
    yield report(f"{name}: times faster than CUQIpy", peer / seconds(partial(std, draws)), goal)
    yield report(f"{name}: error of a whole inversion", relative_error(whole()["std"], exact))
    yield report(f"{name}: times faster, for a whole inversion", peer / seconds(whole, 3))
