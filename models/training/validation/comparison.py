"""Whether a retrained version should replace the current one."""

import math
from dataclasses import dataclass, field

import numpy as np
import torch

from models.networks.predictor import Predictor
from models.specs.operators.storage import family
from models.specs.outcome import Progress
from models.specs.plans.training import TrainingPlan
from models.specs.saved_model import SavedModel
from models.training.criteria.r2r import Recorruption
from models.training.data.batches import Batch
from models.training.data.items import Item, item_key
from models.training.data.whole_items import batches_for
from models.training.job import load_items
from models.training.validation.evaluation import errors_of, log_error

_MOST_ITEMS = 48
# Per pixel. Calibrating on other items moves it by about this much.
_LIKELIHOOD_SLACK = 0.05
_DECIBELS = 20 / math.log(10)


@dataclass(frozen=True)
class Comparison:
    promote: bool
    reason: str
    figures: dict[str, float | int] = field(default_factory=dict)


def has_unseen_items(plan: TrainingPlan, model: SavedModel) -> bool:
    """Made-up scenes never run out, so more training on them may always help."""
    seen = {*model.card.trained_on, *model.card.held_out}
    return bool(plan.synthetic) or any(item_key(one) not in seen for one in plan.examples)


def compare(
    plan: TrainingPlan,
    candidate: SavedModel,
    current: SavedModel,
    device: torch.device,
    progress: Progress,
) -> Comparison:
    """On items that neither trained on. The earlier and the new ones must each be no worse."""
    if (served := family(current.instruments[0])) != family(plan.instruments[0]):
        return Comparison(False, f"{current.label} is for {served}, so it cannot be compared.")
    trained_on = {*candidate.card.trained_on, *current.card.trained_on}
    earlier = set(current.card.held_out)
    groups: dict[str, list[Item]] = {}
    for item in load_items(plan, lambda: progress(1, "Comparing")):
        if item.key not in trained_on:
            groups.setdefault("earlier" if item.key in earlier else "new", []).append(item)
    if not groups:
        return Comparison(False, "There is no item that neither version trained on.")

    versions = [
        (Predictor.load(model, device), model.card.calibration.std_scale)
        for model in (candidate, current)
    ]
    unlabelled, batches = plan.mode == "unsupervised", batches_for(plan, device)
    figures: dict[str, float | int] = {}
    findings, promote = [], True
    for name, items in groups.items():
        losses = []
        for turn, item in enumerate(items[:_MOST_ITEMS]):
            progress(1, "Comparing")
            batch = batches.evaluation(item, turn)
            losses.append(
                _unlabelled_losses(versions, batch, turn)
                if unlabelled
                else _labelled_losses(versions, batch)
            )
        new, old = np.mean(losses, axis=0)
        decibels, nats = _unlabelled_gain(new[0], old[0]) if unlabelled else map(float, old - new)
        if not math.isfinite(decibels + nats):
            return Comparison(False, f"The errors on the {name} items are not finite.")
        figures |= {f"{name}_items": len(losses), f"{name}_gain_db": decibels}
        figures |= {} if unlabelled else {f"{name}_log_likelihood_gain": nats}
        calibrated = nats >= -_LIKELIHOOD_SLACK
        remark = "" if calibrated else " with a worse uncertainty map"
        findings.append(f"{decibels:+.2f} dB on {len(losses)} {name} items{remark}")
        promote &= decibels >= 0 and calibrated
    basis = ", estimated without truths" if unlabelled else ""
    reason = f"Against {current.label}: {' and '.join(findings)}{basis}."
    return Comparison(promote, reason, figures)


def _labelled_losses(versions: list[tuple[Predictor, float]], batch: Batch) -> list[list[float]]:
    """The error in dB, and the negative log likelihood of the truth under the calibrated std."""
    losses = []
    for predictor, scale in versions:
        answer = predictor(batch.observation)
        errors = errors_of(answer, batch)
        log_std = np.log(np.hypot(scale * errors.std, errors.truth_std))
        negative_log_likelihood = np.mean(errors.standardized(scale) ** 2 / 2 + log_std)
        losses.append([_DECIBELS * log_error(answer.mean, batch), float(negative_log_likelihood)])
    return losses


def _unlabelled_losses(
    versions: list[tuple[Predictor, float]], batch: Batch, turn: int
) -> list[list[float]]:
    """With the same added noise for both, so that most of the estimate's scatter cancels."""
    recorruption, noise = (
        Recorruption(batch.observation, np.random.default_rng(turn)),
        batch.observation.noise,
    )
    return [
        [float(recorruption.error(one(recorruption.pair).unknown) / noise)] for one, _ in versions
    ]


def _unlabelled_gain(new: float, old: float) -> tuple[float, float]:
    """Chance may take both estimates below zero. Their difference still holds."""
    lift = max(0.0, abs(new - old) / 10 - min(new, old)) + 1e-30
    return float(10 * np.log10((old + lift) / (new + lift))), 0.0
