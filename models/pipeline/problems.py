"""The problem of one slice of a plan, or of a window of one. Nothing else is read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models.common.shapes import Window
from models.estimators.problem import Problem
from models.noise.model import NoiseModel
from models.pipeline.data_terms import cut, read_term
from models.specs.plans.inversion import InversionPlan


def read_problem(
    plan: InversionPlan,
    index: int,
    window: Window = (),
    tile: int = 0,
    noises: Sequence[NoiseModel] = (),
) -> Problem:
    """`window` is on the data, and wraps around past the edges.

    `noises` are those of other windows, whose median then replaces an estimate in this one.
    """
    terms = [read_term(plan, n, index, window, noises) for n in range(len(plan.measurements))]
    terms[0] = replace(terms[0], origin=tuple(span.start for span in window))
    fold, part = terms[0].instrument.folding.folded, plan.grid.on_result(window)
    prior_mean, reference = (
        None if values is None else cut(fold(plan.result_layout.take(values, index)), part)
        for values in (plan.prior_mean, plan.reference)
    )
    seed = int(np.random.SeedSequence([plan.request.seed, index, tile]).generate_state(1)[0])
    return Problem(terms, plan.bounds, prior_mean, reference, seed)
