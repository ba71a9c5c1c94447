"""The loop that trains the shipped network for a given time."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from models.estimators.posterior import normal_half_width
from models.networks.unrolled import Prediction, UnrolledNetwork
from models.pretraining.batches import Batch, Batches
from models.solvers.terms import squared
from models.specs.saved_model import Calibration
from models.training.checkpoint import Checkpoints
from models.training.criteria.base import item_means
from models.training.optimizer import Optimizer
from models.uncertainty.by_scale import LEVEL, RegionTrial, fitted_gains
from models.uncertainty.calibration import LEVELS

_log = logging.getLogger(__name__)
_BATCHES_A_STEP = 2
_WARM_UP_STEPS, _DECAY_SHARE = 60, 0.75
_WEIGHT_DECAY = 4e-4
_LEAST_ERROR, _LEAST_ERROR_OVER_NOISE = 0.004, 0.06
"""Over the spread, and over the noise. Below them, easy scenes would win decibels nobody sees."""
_TAIL_DEGREES = 12
_REPORT_SECONDS = 120
_LEVELS = LEVELS[:-1]  # One item has too few pixels for the last.
_CALIBRATION_BATCHES, _CALIBRATION_SEED = 240, 2**40


def fit(
    network: UnrolledNetwork, seconds: float, rate: float, folder: Path, seed: int
) -> tuple[int, int]:
    """Goes on from the checkpoint in `folder`, if there is one. Returns the steps and pixels."""
    device, checkpoints = network.log_gap_std.device, Checkpoints(folder)
    optimizer, steps, pixels, elapsed = Optimizer(network, _WEIGHT_DECAY), 0, 0, 0.0
    for weight in network.parameters():
        weight.grad = torch.zeros_like(weight)
    named = list(network.named_parameters())
    groups = [[w for name, w in named if ("std" in name) == wanted] for wanted in (True, False)]
    if state := checkpoints.load(device):
        network.load_state_dict(state["network"])
        optimizer.restore(state["optimizer"])
        steps, pixels, elapsed = state["done"]
    batches = _prefetched(
        Batches(network.filter_ndim, device, np.random.default_rng([seed, steps]))
    )
    started, reported = time.monotonic() - elapsed, elapsed
    recent: dict[str, list[Tensor]] = defaultdict(list)
    while elapsed < seconds:
        network.zero_grad(set_to_none=False)
        for _ in range(_BATCHES_A_STEP):
            batch = next(batches)
            terms = _terms(network(batch.observation), batch)
            (terms.sum() / _BATCHES_A_STEP).backward()
            recent[batch.task].append(terms.detach())
            pixels += batch.truth.numel()
        steps, elapsed = steps + 1, time.monotonic() - started
        # The std's gradient is clipped by itself, so that it cannot drown that of the mean.
        if all(torch.nn.utils.clip_grad_norm_(group, 1.0).isfinite() for group in groups):
            schedule = min(1, steps / _WARM_UP_STEPS, max(0, 1 - elapsed / seconds) / _DECAY_SHARE)
            optimizer.step(rate * schedule)
        if checkpoints.is_due(0) or elapsed >= seconds:
            state = {"network": network.state_dict(), "optimizer": optimizer.state()}
            checkpoints.save(state | {"done": (steps, pixels, elapsed)}, 0)
        if elapsed - reported > _REPORT_SECONDS:
            means = {
                task: torch.stack(kept).nanmean(0).tolist() for task, kept in sorted(recent.items())
            }
            listed = ", ".join(f"{task} {a:.2f}/{b:.2f}" for task, (a, b) in means.items())
            _log.info("%.0f s, step %d. Log of the error/of the std: %s", elapsed, steps, listed)
            reported, recent = elapsed, defaultdict(list)
    return steps, pixels


@torch.no_grad()
def calibration_of(network: UnrolledNetwork, count: int = _CALIBRATION_BATCHES) -> Calibration:
    """That of a typical scene with no empty ground. Each measurement tells how it differs."""
    random = np.random.default_rng([_CALIBRATION_SEED])
    batches = Batches(network.filter_ndim, network.log_gap_std.device, random)
    widths, trials = [], []
    for _ in range(count):
        batch = next(batches)
        prediction = network(batch.observation)
        errors, stds = _errors(prediction, batch), prediction.log_std.exp()
        # An empty background has tiny errors of one sign, which would set the widths for objects.
        truths = (batch.truth.abs() if batch.truth.is_complex() else batch.truth).flatten(1)
        filled = (truths <= truths.amin(1, keepdim=True) + 1e-3).float().mean(1) < 0.1
        for scores in (errors / stds).abs().flatten(1)[filled].cpu().numpy():
            widths.append(np.quantile(scores, _LEVELS))
        if filled[0] and not batch.truth.is_complex() and batch.observation.correlation is None:
            own = stds[:1] * (errors / stds)[0].abs().quantile(LEVEL) / normal_half_width(LEVEL)
            trials.append(RegionTrial(batch.observation.item(0), own, errors[:1]))
    misses = [np.quantile(trial.scores(())[1], LEVEL) for trial in trials]
    middle = np.argsort(misses)[len(trials) // 4 : len(trials) - len(trials) // 4]
    return Calibration(
        std_scale=1.0,
        levels=list(_LEVELS),
        half_widths=np.median(widths, axis=0).tolist(),
        scale_gains=fitted_gains([trials[n] for n in middle], ()) if trials else [],
    )


def _terms(prediction: Prediction, batch: Batch) -> Tensor:
    """The log of each item's error, and the likelihood that teaches the std."""
    power = squared(prediction.mean - batch.truth) / (1 + batch.truth.is_complex())
    least = _LEAST_ERROR**2 + (_LEAST_ERROR_OVER_NOISE * batch.observation.noise) ** 2
    variance = (2 * prediction.log_std).exp() + least / 100
    scores = (_errors(prediction, batch).detach().square() + least / 100) / variance
    # Student's t, or a few wild pixels would decide a whole step.
    spread = ((_TAIL_DEGREES + 1) * (scores / _TAIL_DEGREES).log1p() + variance.log()).mean() - 1
    return torch.stack([(item_means(power) + least).log().mean(), spread]) / 2


def _errors(prediction: Prediction, batch: Batch) -> Tensor:
    """Those that the std describes. Under a smooth phase, most of an error is in the magnitude."""
    mean, truth = prediction.mean, batch.truth
    return mean.abs() - truth.abs() if truth.is_complex() else mean - truth


def _prefetched(batches: Batches) -> Iterator[Batch]:
    """Each is made on another thread, while the one before it is trained on."""
    with ThreadPoolExecutor(1) as maker:
        coming = maker.submit(next, batches)
        while True:
            batch, coming = coming.result(), maker.submit(next, batches)
            yield batch
