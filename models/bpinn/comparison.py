"""Whether a retrained version should replace the current one."""

import math
from dataclasses import dataclass, field

import numpy as np
import torch

from models.bpinn.batches import Batch
from models.bpinn.evaluation import evaluate
from models.bpinn.items import Item, item_key, load_items
from models.bpinn.network import Network
from models.bpinn.wholes import batches_for
from models.specs.operators.storage import family
from models.specs.outcome import Progress
from models.specs.plans.training import TrainingPlan
from models.specs.saved_model import SavedModel

_MOST_ITEMS = 48
# Per pixel. Calibrating on other items moves it by about this much.
_LIKELIHOOD_SLACK = 0.05


@dataclass(frozen=True)
class Comparison:
    promote: bool
    reason: str
    figures: dict[str, float | int] = field(default_factory=dict)


def has_unseen_items(plan: TrainingPlan, model: SavedModel) -> bool:
    seen = {*model.card.trained_on, *model.card.held_out}
    return any(item_key(example) not in seen for example in plan.examples)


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
    trained_on, earlier = (
        {*candidate.card.trained_on, *current.card.trained_on},
        set(current.card.held_out),
    )
    fair = [example for example in plan.examples if item_key(example) not in trained_on]
    groups: dict[str, list[Item]] = {}
    for item in load_items(fair, plan.instruments, lambda: progress(1, "Comparing")):
        groups.setdefault("earlier" if item.key in earlier else "new", []).append(item)
    if not groups:
        return Comparison(False, "There is no item that neither version trained on.")

    networks = [Network.load(model).on(device) for model in (candidate, current)]
    scales = [model.card.calibration.std_scale for model in (candidate, current)]
    batches = batches_for(plan.instruments, device, plan.request.seed)
    figures: dict[str, float | int] = {}
    findings, promote = [], True
    for name, items in groups.items():
        gains = []
        for turn, item in enumerate(items[:_MOST_ITEMS]):
            progress(1, "Comparing")
            batch = batches.evaluation(item, turn)
            new, old = (_losses(n, batch, scale) for n, scale in zip(networks, scales, strict=True))
            gains.append(np.subtract(old, new))
        decibels, nats = map(float, np.mean(gains, axis=0))
        if not math.isfinite(decibels + nats):
            return Comparison(False, f"The errors on the {name} items are not finite.")
        figures |= {f"{name}_items": len(gains), f"{name}_gain_db": decibels}
        figures[f"{name}_log_likelihood_gain"] = nats
        honest = nats >= -_LIKELIHOOD_SLACK
        doubt = "" if honest else " with a worse uncertainty map"
        findings.append(f"{decibels:+.2f} dB on {len(gains)} {name} items{doubt}")
        promote &= decibels >= 0 and honest
    return Comparison(promote, f"Against {current.label}: {' and '.join(findings)}.", figures)


def _losses(network: Network, batch: Batch, std_scale: float) -> tuple[float, float]:
    """The error in dB, and the negative log likelihood of the truth under the calibrated std."""
    evaluation = evaluate(network, [batch])
    errors = evaluation.pooled()
    log_std = np.log(np.hypot(std_scale * errors.std, errors.truth_std))
    surprise = np.mean(errors.standardized(std_scale) ** 2 / 2 + log_std)
    return 10 / math.log(10) * evaluation.score, float(surprise)
