"""A whole training job: split, fit, weight posterior, calibration, and the saved model."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch

from models.bpinn.batches import Batch, Batches
from models.bpinn.calibration import calibrate, coverage
from models.bpinn.checkpoint import Checkpoints
from models.bpinn.criteria import Criterion
from models.bpinn.evaluation import Evaluation, evaluate
from models.bpinn.items import LEAST_HELD_OUT, Item, load_items, split
from models.bpinn.laplace import fit_last_layer
from models.bpinn.network import Network
from models.bpinn.trainer import Trainer
from models.bpinn.wholes import batches_for
from models.specs.base import Notice
from models.specs.operators.storage import family, pack
from models.specs.outcome import DivergedError, Outcome, Progress
from models.specs.plans.training import TrainingPlan
from models.specs.saved_model import Architecture, ModelCard, SavedModel, write_model

_STAGES, _CHANNELS = 4, 32
_VALIDATION_ITEMS = 6
_LAPLACE_BATCHES = 8
_CALIBRATION_BATCHES = 48
_FIT_SHARE = 0.97
_REPORTED_LEVELS = (0.5, 0.68, 0.8, 0.9, 0.95, 0.99)


def train(
    make_plan: Callable[[], TrainingPlan],
    earlier: SavedModel | None,
    folder: Path,
    device: torch.device,
    progress: Progress,
    checkpoints: Path | None = None,
) -> tuple[Outcome, dict[str, Any]]:
    """Writes the model to `folder`, and returns the job's outcome and the version's report.

    The plan is made here because the budget covers reading the data too.
    """
    started = time.monotonic()
    plan = make_plan()
    request = plan.request
    items = load_items(plan.examples, plan.instruments, lambda: progress(0, "Reading the dataset"))
    first = plan.instruments[0]
    architecture = Architecture(
        ndim=first.result_ndim, stages=_STAGES, channels=_CHANNELS, is_complex=first.is_complex
    )
    if earlier and family(earlier.instruments[0]) != family(first):
        earlier = None
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(request.seed)
        network = (Network.load(earlier) if earlier else Network(architecture)).on(device)
    network.last_layer_root.zero_()
    trained_on, held_out = split(items, earlier.card if earlier else None)
    batches = batches_for(plan.instruments, device, request.seed)
    criterion = Criterion(request, trained_on)
    validation = [
        batches.evaluation(item, n) for n, item in enumerate(held_out[:_VALIDATION_ITEMS])
    ]

    finishing = _finishing_seconds(network, batches.evaluation(items[0], 0), request.budget_seconds)
    trainer = Trainer(network, criterion, batches, trained_on, validation)
    kept = Checkpoints(checkpoints)
    if state := kept.load(device):
        trainer.restore(state)
    history, resumed_from = trainer.history, trainer.history.steps
    deadline = started + request.budget_seconds - history.seconds
    trainer.fit(
        started + request.budget_seconds - finishing - time.monotonic(),
        request.steps,
        kept,
        lambda share, message: progress(_FIT_SHARE * share, message),
    )

    progress(_FIT_SHARE, "Calibrating")
    if request.weight_posterior == "laplace":
        sample = (batches.training(trained_on) for _ in range(_LAPLACE_BATCHES))
        fit_last_layer(network, sample, criterion.pixels, 2 * (request.weight_prior.gamma or 0.5))
    until = float("inf") if request.steps else deadline - finishing / 4
    evaluation = evaluate(network, _calibration_batches(batches, held_out or items, until))
    errors = evaluation.pooled()
    if not (np.isfinite(errors.error).all() and np.isfinite(errors.std).all()):
        raise DivergedError("Training diverged: the network's answers are not finite.")
    card = ModelCard(
        architecture=network.architecture,
        instruments=[pack(instrument)[0] for instrument in plan.instruments],
        noise_std=_common_noise(items),
        relative_noise=batches.noise_range,
        calibration=calibrate(errors),
        held_out=sorted({item.key for item in held_out}),
        trained_on=sorted(
            {i.key for i in trained_on} | set(earlier.card.trained_on if earlier else ())
        ),
    )
    weights = {name: tensor.cpu().numpy() for name, tensor in network.state_dict().items()}
    write_model(folder, card, weights, plan.instruments)

    summary: dict[str, Any] = {
        "steps": history.steps,
        "seconds": round(time.monotonic() - started, 2),
        "training_items": len(trained_on),
        "held_out_items": len(held_out),
    }
    if resumed_from:
        summary["resumed_from_step"] = resumed_from
    if held_out:
        summary["validation_rmse"] = float(np.sqrt(np.mean(errors.error**2)))
    report = summary | {
        "request": request.model_dump(mode="json"),
        "warm_start_from": earlier.label if earlier else "",
        "curves": history.curves,
        "reliability": _reliability(evaluation, len(held_out)),
    }
    return Outcome(summary=summary, notices=_warnings(card)), report


def _finishing_seconds(network: Network, probe: Batch, budget: float) -> float:
    """The time to set aside for what follows the fit."""
    evaluate(network, [probe])
    before = time.monotonic()
    evaluate(network, [probe])
    passes = _VALIDATION_ITEMS + _LAPLACE_BATCHES + _CALIBRATION_BATCHES
    return min(budget / 4, 0.5 + 1.5 * passes * (time.monotonic() - before))


def _calibration_batches(batches: Batches, items: list[Item], until: float) -> Iterator[Batch]:
    for turn in range(_CALIBRATION_BATCHES):
        if turn >= LEAST_HELD_OUT and time.monotonic() > until:
            return
        lap, position = divmod(turn, len(items))
        yield batches.evaluation(items[position], position + lap)


def _common_noise(items: list[Item]) -> float | None:
    """One level for the model to bring along, if the items agree on it."""
    levels = [item.noise_std for item in items if item.noise_std]
    if len(levels) < len(items) or max(levels) > 1.25 * min(levels):
        return None
    return float(np.median(levels))


def _reliability(evaluation: Evaluation, items: int) -> dict[str, list[float]]:
    """Coverage on each half of the held-out items, when calibrated on the other."""
    count = min(items, len(evaluation.errors))
    if count < 2:
        return {"levels": [], "coverage": []}
    halves = [evaluation.pooled(slice(start, count, 2)) for start in (0, 1)]
    crossed = [(halves[0], calibrate(halves[1])), (halves[1], calibrate(halves[0]))]
    return {
        "levels": list(_REPORTED_LEVELS),
        "coverage": [
            float(np.mean([coverage(half, other, level) for half, other in crossed]))
            for level in _REPORTED_LEVELS
        ],
    }


def _warnings(card: ModelCard) -> list[Notice]:
    if len(card.held_out) >= LEAST_HELD_OUT:
        return []
    basis = f"only {len(card.held_out)} held-out" if card.held_out else "the training"
    return [
        Notice(
            "too_few_to_calibrate",
            f"The uncertainty was calibrated on {basis} item(s), so it may be too narrow. "
            "Give at least 12 different truths.",
        )
    ]
