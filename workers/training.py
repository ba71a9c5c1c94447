"""A training job: fit a version, and decide whether it becomes the current one."""

from contextlib import nullcontext
from dataclasses import asdict
from functools import cache
from pathlib import Path

from sqlalchemy.orm import Session

from models.common.errors import InputError
from models.runtime import repeatable
from models.specs.plans.training import TrainingPlan, plan_training
from models.specs.requests import Dataset, Training
from models.specs.saved_model import SavedModel
from models.training.job import train
from models.training.validation.comparison import compare, has_unseen_items
from store.jobs import checkpoint_key, results_key
from store.registry import add_version
from store.tables import Json, Model, ModelVersion
from workers.checkpoints import Checkpoints
from workers.work import Work, record_outcome


def run_training(work: Work) -> None:
    backend, job = work.backend, work.job
    request = Training.model_validate(job.request)

    @cache
    def plan() -> TrainingPlan:
        _require_paired_batches(work, request)
        return plan_training(request, work.arrays)

    if job.schedule and (versions := backend.models.versions(request.model)):
        latest = versions[-1].label
        if not has_unseen_items(plan(), work.model(latest)):
            summary = {"model": latest, "skipped": "nothing_new"}
            backend.attempts.skip(job, f"Skipped: {latest} has seen every item", summary)
            return

    start = backend.attempts.warm_start(job)
    earlier, folder = work.model(start) if start else None, work.new_folder("model")
    with (
        Checkpoints(backend.blobs, checkpoint_key(job), work.new_folder("checkpoints")) as saved,
        # A training by the clock cannot repeat anyway, and may use the fastest algorithms.
        repeatable(work.device) if request.steps else nullcontext(),
    ):
        limit = backend.settings.max_budget_seconds
        outcome, report = train(
            plan, earlier, folder, work.device, work.progress, work.plot, saved, limit
        )
    verdict = _verdict(work, plan(), folder)
    outcome.notices += plan().notices

    with backend.attempts.succeeding(job, folder) as (session, row):
        if verdict["against"]:
            report["comparison"] = {key: verdict[key] for key in ("against", "reason", "figures")}
        if job.schedule:
            report["promotion"] = verdict = _unless_overruled(session, request.model, verdict)
            outcome.summary["promotion"] = verdict["reason"]
        promote = not job.schedule or verdict["promote"]
        version = ModelVersion(
            name=request.model, job_id=job.id, folder=results_key(job), report=report
        )
        add_version(session, version, promote=promote)
        outcome.summary |= {"model": version.label, "version": version.version}
        outcome.summary["promoted"] = int(promote)
        row.curves = report["curves"]
        record_outcome(row, outcome)


def _verdict(work: Work, plan: TrainingPlan, folder: Path) -> Json:
    name = plan.request.model
    if work.backend.models.find(name) is None:
        return {"promote": True, "reason": "It is the first version.", "figures": {}, "against": ""}
    current = work.model(name)
    comparison = compare(plan, SavedModel.read(name, folder), current, work.device, work.progress)
    return asdict(comparison) | {"against": current.label}


def _unless_overruled(session: Session, name: str, verdict: Json) -> Json:
    """A person's choice of a version counts for more than a comparison."""
    if (model := session.get(Model, name)) is None:
        return verdict
    current = f"{name}@{model.current}"
    if model.held:
        reason = f"The rollback to {current} holds until it is lifted. {verdict['reason']}"
    elif current != verdict["against"]:
        reason = f"{current} became current during the comparison, and stays so."
    else:
        return verdict
    return verdict | {"promote": False, "reason": reason}


def _require_paired_batches(work: Work, request: Training) -> None:
    """One batch with a slice too many and one with a slice too few would pass as a whole."""
    dataset = request.dataset
    if not (isinstance(dataset, Dataset) and dataset.measurements and dataset.truths):
        return
    measurements, truths, checked = iter(dataset.measurements), iter(dataset.truths), set()
    for batch in work.job.batches:
        alone = Dataset(
            measurements=[next(measurements) for _ in range(batch["measurements"])],
            truths=[next(truths) for _ in range(batch["truths"])],
        )
        shapes = tuple(
            tuple(work.arrays.open(array, "dataset")[0].shape for array in arrays)
            for arrays in (alone.measurements, alone.truths)
        )
        if shapes in checked:
            continue
        checked.add(shapes)
        work.progress(0, "Reading the dataset")
        fields = {"dataset": alone, "noise": None, "truth_std": None}
        try:
            plan_training(request.model_copy(update=fields), work.arrays)
        except InputError as error:
            if error.code == "unpaired_dataset":
                raise InputError(
                    error.code,
                    f"In the batch {batch['id']} of the {error.detail} "
                    f"Remove it with DELETE /v1/datasets/NAME/items/{batch['id']}.",
                ) from error
