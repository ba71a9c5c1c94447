"""Run an estimator, and allow for what it need not know: clipped samples and nuisance terms."""

from dataclasses import replace

import numpy as np
from scipy.special import erfcx

from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.posterior import Estimator, Fit, Posterior
from models.estimators.problem import DataTerm, Problem
from models.operators.domain import Placement
from models.pipeline.nuisances import with_nuisances

_CONTRADICTED = 3.0  # In noise stds below the level at which a sample was clipped.
_WORSE = 1.2


def solve(estimator: Estimator, problems: list[Problem], progress: Progress) -> list[Posterior]:
    pairs = zip(problems, estimator(problems, progress), strict=True)
    return [
        with_nuisances(problem, _above_clipping(estimator, problem, posterior, progress))
        for problem, posterior in pairs
    ]


def _above_clipping(
    estimator: Estimator, problem: Problem, first: Posterior, progress: Progress
) -> Posterior:
    """Clipped samples start as gaps. If the answer falls short of them, they join the data.

    That is one step of expectation-maximisation for censored data. It tells no more of how far
    the truth lies above them, so the std stays as wide as it was.
    """
    terms = [_imputed(term, first.mean) for term in problem.terms]
    if all(new is old for new, old in zip(terms, problem.terms, strict=True)):
        return first
    (second,) = estimator([replace(problem, terms=terms)], lambda _, text: progress(1, text))
    if first.std is None or second.std is None:
        return second
    fits = [
        fit._replace(residual=fit.residual * term.measured)
        for fit, term in zip(second.fits, problem.terms, strict=False)
    ]
    # Held at the clipped level, a spot that is far brighter would spoil its surroundings.
    before, after = (_misfit(problem, some) for some in (first.fits, fits))
    if after > _WORSE * max(before, 1):
        return first
    moved, draw = second.mean - first.mean, first.draw
    assert draw
    return replace(
        first, mean=second.mean, fits=fits, quantiles=None, draw=lambda n: draw(n) + moved
    )


def _misfit(problem: Problem, fits: list[Fit]) -> float:
    pairs = zip(problem.terms, fits, strict=False)
    return max(float(np.sum(np.abs(f.residual * t.inverse_stds) ** 2)) / t.count for t, f in pairs)


def _imputed(term: DataTerm, scene: Values) -> DataTerm:
    if term.saturated is None:
        return term
    operator = term.operator(Placement())
    if scene.shape != operator.domain.frame_shape or not scene.any():
        return term
    # Without its level and scale, a scene loses nothing in single precision.
    unit = np.abs(scene - (level := scene.mean())).max() or np.float64(1)
    unknown = operator.domain.extend(operator.placement.tensor((scene[None] - level) / unit))
    varying = operator.forward(unknown)[0].numpy() * unit
    predicted = term.gain * (varying + level * operator.response_to_level)
    clipped = np.isfinite(term.saturated)
    stds = np.broadcast_to(term.noise.stds, clipped.shape)[clipped]
    # Too many counts are too little attenuation.
    side = 1 if term.instrument.recording.open_beam is None else -1
    short = side * (term.saturated - predicted)[clipped] / stds
    if not np.any(short > _CONTRADICTED):
        return term
    # The mean of a normal variable, given that it passes `short`.
    above = np.sqrt(2 / np.pi) / erfcx(short.clip(-1) / np.sqrt(2))
    data = term.data.copy()
    data[clipped] = np.where(short > -1, predicted[clipped] + side * above * stds, np.nan)
    return replace(term, data=data)
