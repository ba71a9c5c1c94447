"""A new version beside the current one, on the same items, and whether it is no worse."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import torch

from models.common.outcome import Progress
from models.common.shapes import Values
from models.estimators.network_model import NetworkModel, loaded_model
from models.physics.storage import family
from models.specs.plans.training import TrainingPlan
from models.specs.saved_model import SavedModel
from models.training.criteria.r2r import Recorruption
from models.training.data.batches import Batches
from models.training.data.items import Item, item_key
from models.training.data.whole_items import batches_for
from models.training.job import load_items
from models.training.validation.evaluation import errors_of, log_error
from models.training.validation.gain import in_words, with_standard_error

# Per pixel. Calibrating on other items moves it by about this much.
_LIKELIHOOD_SLACK = 0.05
_DECIBELS = 20 / math.log(10)


@dataclass(frozen=True)
class Comparison:
    promote: bool
    reason: str
    figures: dict[str, float | int] = field(default_factory=dict)


class _Version(NamedTuple):
    model: NetworkModel
    batches: Batches

    @classmethod
    def of(cls, model: SavedModel, plan: TrainingPlan, device: torch.device) -> Self:
        batches = batches_for(plan, device).as_read_by(
            self_calibrating=model.card.self_calibrating,
            nonnegative=model.card.finds_sign and model.card.is_trained,
        )
        return cls(loaded_model(model, device), batches)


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

    unlabelled = plan.mode == "unsupervised"
    # Each has its own batches, which draw the same noise.
    versions = [_Version.of(model, plan, device) for model in (candidate, current)]
    gain = _unlabelled_gain if unlabelled else _labelled_gain
    figures: dict[str, float | int] = {}
    findings, promote, every = [], True, []
    for name, items in groups.items():
        losses = []
        for turn, item in enumerate(items):
            progress(1, "Comparing")
            losses_of = _unlabelled_losses if unlabelled else _labelled_losses
            losses.append([losses_of(version, item, turn) for version in versions])
        decibels, error = with_standard_error(gain, losses)
        new, old = np.mean(losses, axis=0)
        nats = 0.0 if unlabelled else float(old[1] - new[1])
        if not math.isfinite(decibels + nats):
            return Comparison(False, f"The errors on the {name} items are not finite.")
        figures |= _figures(f"{name}_", len(losses), decibels, error)
        figures |= {} if unlabelled else {f"{name}_log_likelihood_gain": nats}
        calibrated = nats >= -_LIKELIHOOD_SLACK
        remark = "" if calibrated else " with a worse uncertainty map"
        counted = f"{len(losses)} {name} item{'s' * (len(losses) > 1)}"
        findings.append(f"{in_words(decibels, error)} on {counted}{remark}")
        promote &= decibels >= 0 and calibrated
        every += losses
    figures |= _figures("", len(every), *with_standard_error(gain, every))
    if not unlabelled:
        errors = 10 ** (np.mean(every, axis=0)[:, 0] / 20)
        figures["rmse"], figures["against_rmse"] = errors.tolist()
    basis = ", estimated without truths" if unlabelled else ""
    reason = f"Against {current.label}: {' and '.join(findings)}{basis}."
    return Comparison(promote, reason, figures)


def _figures(prefix: str, items: int, gain: float, error: float) -> dict[str, float | int]:
    found = {"items": items, "gain_db": gain, "gain_db_std": error}
    return {prefix + name: value for name, value in found.items() if math.isfinite(value)}


def _labelled_losses(version: _Version, item: Item, turn: int) -> list[float]:
    """The error in dB, and the negative log likelihood of the truth under the calibrated std."""
    batch, scale = version.batches.evaluation(item, turn), version.model.calibration.std_scale
    answer = version.model.predictor(batch.observation)
    errors = errors_of(answer, batch)
    log_std = np.log(np.hypot(scale * errors.std, errors.truth_std))
    negative_log_likelihood = np.mean(errors.standardized(scale) ** 2 / 2 + log_std)
    error = log_error(answer.mean, batch) + math.log(float(batch.scale))
    return [_DECIBELS * error, float(negative_log_likelihood)]


def _unlabelled_losses(version: _Version, item: Item, turn: int) -> list[float]:
    """With the same added noise for both versions, so that most of the scatter cancels."""
    observation = version.batches.evaluation(item, turn).observation
    recorruption = Recorruption(observation, np.random.default_rng(turn))
    unknown = version.model.predictor(recorruption.pair).unknown
    return [float(recorruption.error(unknown) / observation.noise)]


def _labelled_gain(losses: Values) -> float:
    new, old = losses[:, 0]
    return float(old - new)


def _unlabelled_gain(losses: Values) -> float:
    """Chance may take both estimates below zero. Their difference still holds."""
    new, old = losses[:, 0]
    lift = max(0.0, abs(new - old) / 10 - min(new, old)) + 1e-30
    return float(10 * np.log10((old + lift) / (new + lift)))
