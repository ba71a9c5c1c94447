"""Answer problems with the network that ships, and calibrate it on each of them."""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.bright_spots import with_light_conserved
from models.estimators.data_steps import nearer_the_data, updated_by_the_data
from models.estimators.excerpt import excerpt_of
from models.estimators.network_input import NetworkInput, batched, slices_at_once
from models.estimators.objectives import noise_range_of
from models.estimators.posterior import Fit, Posterior
from models.estimators.problem import DataTerm, Problem
from models.estimators.surrogate import GaussianSurrogate
from models.networks.normalization import Normalization
from models.networks.observation import Observation
from models.networks.shipped import shipped_network, shipped_weights
from models.networks.unrolled import Prediction
from models.noise.model import NoiseModel
from models.operators.domain import Placement
from models.specs.plans.inversion import InversionPlan
from models.uncertainty.calibration import half_width
from models.uncertainty.self_calibration import Assessment, assess

_KNOWN_NOISE, _GUESSED_NOISE = 0.04, 0.3
"""The relative std of a noise variance: one that a fit cannot correct, and one that it can."""
_MOST_ROUNDS, _LEAST_CHANGE, _SIGNIFICANT_STDS = 5, 0.2, 2.5
_ERROR_RATIOS = (0.8, 100.0)
"""The measurement shows only a part of the error, so it may not narrow the std by much."""
_ADAPTED_RATIOS = (0.85, 1.35)
"""See `_variance_factor`."""
_LEAST_SHOWN = 0.7  # A lower ratio says that the noise was overrated, not that the error is small.
MOST_OPERATOR_ERROR = 0.1
"""Over the data's spread. Larger errors are the network's own failure."""
_LOST_DETAIL = 3.0  # Above that ratio, the residual holds structure that the network erased.
_LAST_STEP_SHARE = 0.1  # Of the predicted variance.
_MOST_STD_SHARE = 0.5  # Of the peak.
_MIRRORED_PIXELS = 300_000
"""Up to there, a second answer from the mirrored filters costs no waiting worth the name."""


class _Answer(NamedTuple):
    """To a batch, in the network's units."""

    unknown: Tensor
    std: Tensor
    noise_factor: Values
    error_ratio: Values
    freedom: Values


class _Refit(NamedTuple):
    """A prediction at the noise level that its own residual bears out."""

    observation: Observation
    prediction: Prediction
    assessment: Assessment
    noise_factor: Values
    is_coloured: Values
    """Whether that level stands for slow errors."""


@dataclass(frozen=True)
class _TileSettings:
    units: Normalization
    error_ratio: float
    freedom_share: float


class LearnedEstimator:
    def __init__(self, plan: InversionPlan, device: torch.device) -> None:
        ndim = plan.measurement.instrument.result_ndim
        self._network, self._weights = shipped_network(ndim, device), shipped_weights(ndim)
        self._placement = Placement(device=device)
        self._tiles: _TileSettings | None = None
        self.batch = slices_at_once(plan, device)
        self.bytes_per_pixel = 600 + 24 * plan.request.samples

    @torch.no_grad()
    def __call__(self, problems: list[Problem], progress: Progress) -> list[Posterior]:
        if not self._tiles and len(problems) == 1 and (part := excerpt_of(problems[0])):
            return [self._calibrated_on(part, problems[0], progress)]
        units, posteriors = self._tiles.units if self._tiles else None, {}
        for inputs, observation in batched(
            [NetworkInput.of(p, self._placement, units, is_shipped=True) for p in problems]
        ):
            answer = self._answer(observation, inputs, progress)
            residuals = observation.residual(answer.unknown)
            for n, one in enumerate(inputs):
                floor = float(observation.data_noise[n]) * one.units.spread
                posteriors[one.problem] = self._posterior(
                    one, answer, n, residuals[n], floor, progress
                )
        return [posteriors[problem] for problem in problems]

    def for_tiles(
        self, samples: list[Problem], overview: Problem, progress: Progress
    ) -> tuple[Self, list[NoiseModel]]:
        other, answers = copy(self), [self([sample], progress)[0] for sample in samples]
        pairs = zip(answers, samples, strict=True)
        other._tiles = _TileSettings(
            NetworkInput.of(overview, self._placement, is_shipped=True).units,
            float(np.median([answer.figures["std_scale"] for answer in answers])) ** 2,
            float(np.median([answer.freedom / sample.terms[0].count for answer, sample in pairs])),
        )
        return other, [answer.fits[0].noise for answer in answers]

    def _calibrated_on(self, part: Problem, whole: Problem, progress: Progress) -> Posterior:
        other, (noise,) = self.for_tiles([part], whole, progress)
        term = whole.terms[0]
        factor = noise.raised / term.noise.raised
        (posterior,) = other(
            [replace(whole, terms=[replace(term, noise=term.noise.times(factor))])], progress
        )
        return replace(posterior, fits=[posterior.fits[0]._replace(noise_factor=factor)])

    def _answer(
        self, observation: Observation, inputs: list[NetworkInput], progress: Progress
    ) -> _Answer:
        terms = [one.problem.terms[0] for one in inputs]
        if self._tiles:
            prediction, ones = self._predicted(observation), np.ones(len(terms))
            ratios = self._tiles.error_ratio * ones
            freedom = self._tiles.freedom_share * np.array([term.count for term in terms])
            return _Answer(prediction.unknown, prediction.log_std.exp(), ones, ratios, freedom)
        observation, prediction, found, factors, coloured = self._refit(
            observation, terms, progress
        )
        is_filter, domain = bool(observation.operator.stride), observation.operator.domain
        if not is_filter and (lost := found.error_ratio > _LOST_DETAIL).any():
            shares = self._placement.tensor(np.where(lost, found.error_ratio - 1, 1e-6))
            prediction = nearer_the_data(prediction, observation, shares)
        unknown, log_std = prediction.unknown, prediction.log_std
        if is_filter and domain.size <= _MIRRORED_PIXELS:
            mirrored = self._predicted(observation, tuple(range(-domain.ndim, 0)))
            unknown, log_std = (unknown + mirrored.unknown) / 2, (log_std + mirrored.log_std) / 2
        # A level that stands for coloured errors leaves a residual that says nothing of the std.
        shown = np.where(coloured | (found.error_ratio < _LEAST_SHOWN), 1.0, found.error_ratio)
        ratios = _variance_factor(shown, is_filter=is_filter)
        return _Answer(unknown, log_std.exp(), factors, ratios, found.freedom)

    def _refit(self, guessed: Observation, terms: list[DataTerm], progress: Progress) -> _Refit:
        low, high = np.transpose([noise_range_of(term, guessed.operator) for term in terms])
        doubt = np.where(low < high, _GUESSED_NOISE, _KNOWN_NOISE)
        observation, factors, coloured = guessed, np.ones(len(terms)), np.zeros(len(terms), bool)
        progress(0.1, "Inverting")
        prediction = self._predicted(observation)
        for round_ in range(_MOST_ROUNDS):
            progress(0.1, "Calibrating the uncertainty")
            found = assess(
                lambda o: self._predicted(o).unknown, observation, prediction.unknown, doubt
            )
            levels = observation.noise.flatten().cpu().numpy()
            is_small = 2 * found.slow_variance * levels**2 < MOST_OPERATOR_ERROR**2
            found = found._replace(slow_variance=found.slow_variance * is_small)
            refitted = np.where(coloured, factors, (factors * _noise_change(found)).clip(low, high))
            moved = ~np.isclose(refitted, factors, rtol=_LEAST_CHANGE / 4)
            if not moved.any() or round_ + 1 == _MOST_ROUNDS:
                break
            coloured |= moved & (found.slow_variance > 0)
            factors = np.where(moved, refitted, factors)
            noise = guessed.noise * self._placement.tensor(factors).view_as(guessed.noise)
            prediction = self._predicted(observation := replace(guessed, noise=noise))
            if coloured.all():
                break
        return _Refit(observation, prediction, found, factors, coloured)

    def _predicted(self, observation: Observation, flips: tuple[int, ...] = ()) -> Prediction:
        predict = partial(self._fitted, flips=flips)
        return with_light_conserved(predict(observation), observation, predict)

    def _fitted(self, observation: Observation, flips: tuple[int, ...]) -> Prediction:
        operator = observation.operator
        prediction = self._network.forward(observation, flips, trimmed=True)
        is_uneven = observation.relative_variance is not None and operator.domain.ndim < 3
        if operator.is_pointwise:
            return prediction
        # The data steps are rough but for a plain blur. What they leave would pass for noise.
        if is_uneven and operator.stride:
            prediction = nearer_the_data(prediction, observation, _LAST_STEP_SHARE)
        if is_uneven or not operator.stride or operator.domain.ndim == 3:
            prediction = updated_by_the_data(prediction, observation)
        return prediction

    def _posterior(
        self,
        given: NetworkInput,
        answer: _Answer,
        n: int,
        residual: Tensor,
        floor: float,
        progress: Progress,
    ) -> Posterior:
        """Of the batch's item `n`. `floor` is the noise that the network took."""
        problem, measurement, units, operator = given
        term, scale = problem.terms[0], math.sqrt(answer.error_ratio[n])

        def restored(x: Tensor, factor: float) -> Values:
            return np.asarray(x.cpu().numpy() * np.float64(factor * units.spread))

        unknown = given.restored(answer.unknown[n])
        factor, raised = float(answer.noise_factor[n]), floor / measurement.typical_std
        # Beside a point far brighter than any in its training, the network's std runs away.
        most = max(1.0, float(answer.unknown[n].abs().max()) * _MOST_STD_SHARE)
        std = restored((answer.std[n] * scale).clamp(max=most), 1 / term.gain)
        if operator.is_pointwise and term.noise.detector and term.noise.is_guess:
            # A texture that is fainter than the doubt in the detector's noise passes for noise.
            offset = term.noise.detector.offset - term.noise.offset
            unseen = term.noise.detector.variance(unknown * term.gain - offset)
            std = np.sqrt(std**2 + _KNOWN_NOISE * unseen / term.gain**2)
        posterior = Posterior(
            unknown[operator.domain.frame_window],
            problem.bounds,
            std,
            fits=[
                Fit(
                    restored(residual, 1),
                    term.noise.times(factor * max(1, round(raised, 3))),
                    factor,
                )
            ],
            half_width=partial(half_width, self._weights.card.calibration),
            figures={"std_scale": scale, "iterations": len(self._network.priors)},
            labels={"prior": "learned", "weights": self._weights.label},
            freedom=float(answer.freedom[n]),
        )
        gains, device = self._weights.card.calibration.scale_gains, self._placement.device
        return GaussianSurrogate(problem, posterior, unknown, gains, device, progress).completed()


def _noise_change(found: Assessment) -> Values:
    """The factor on the noise std.

    Slow errors, such as those of a PSF that is not exact, count as the white noise that would
    match them. The fit has absorbed about half of their power.
    """
    change = found.noise_variance.clip(0.01)
    least = np.maximum(_LEAST_CHANGE, _SIGNIFICANT_STDS * found.noise_doubt)
    white = np.where(np.abs(change - 1) > least, change, 1)
    return np.asarray(np.sqrt(np.maximum(white, 2 * found.slow_variance)))


def _variance_factor(ratios: Values, *, is_filter: bool) -> Values:
    """From the error that the measurement shows, over what a right posterior would have.

    Behind a filter, the network follows a rough scene further than its std says, which hides the
    excess. On the scenes for tuning, the variance needed the cube of a ratio near 1.
    """
    ratios = np.nan_to_num(ratios, nan=np.inf)
    hidden = ratios.clip(*_ADAPTED_RATIOS) ** 2 if is_filter else 1.0
    return np.asarray(ratios * hidden).clip(*_ERROR_RATIOS)
