"""Turn a training that names operators and a dataset into a job that no later change affects."""

from functools import partial

from sqlalchemy.orm import Session

from store import uses
from store.database import find
from store.datasets import LISTS, batches_of
from store.errors import FormatError
from store.operators import operator_names, with_saved_operators
from store.pairing import pair_by_name
from store.tables import File, Job, Json


def training_job(session: Session, training: Json) -> Job:
    """A row that is not yet added, with each name replaced by what it stands for now."""
    operator = with_saved_operators(session, training["operator"])
    job = Job(kind="training", request=training | {"operator": operator}, batches=[])
    job.instrument = ", ".join(operator_names(training["operator"]))
    if isinstance(dataset := training["dataset"], str):
        job.input = dataset
        batches = batches_of(session, dataset)
        lists = _paired(session, job, [batch.items for batch in batches])
        job.request["dataset"] = {
            field: [array for items in lists for array in items[field]] for field in LISTS
        }
        job.batches = [
            {"id": batch.id} | {field: len(items[field]) for field in LISTS}
            for batch, items in zip(batches, lists, strict=True)
        ]
    else:
        (job.request["dataset"],) = _paired(session, job, [dataset])
    return job


def _paired(session: Session, job: Job, batches: list[Json]) -> list[Json]:
    """Each batch with its truths in the order of its measurements. The job gets the warnings."""
    if not job.request.get("pair_by_name", True):
        job.warnings = []
        return batches
    given = job.request.get("truth_std")
    stds = given if isinstance(given, list) and len(given) > 1 else []
    by_entry = len(stds) == sum(len(batch["truths"]) for batch in batches)
    paired, arranged_stds = [], []
    warnings: dict[str, Json] = {}
    for batch in batches:
        count = len(batch["truths"]) if by_entry else len(stds) * (len(batches) == 1)
        # With no measurements to follow, the truths stay in their order.
        leading = batch["measurements"] if batch.get("pair_by_name", True) else []
        pairing = pair_by_name(partial(find, session, File), leading, batch["truths"], stds[:count])
        if stds and not count and pairing.truths != batch["truths"]:
            raise FormatError(
                "pairs_do_not_match",
                "truth_std: the truths were rearranged by name, and it is not known which value "
                "is whose. Give one value, or one for each entry of truths.",
            )
        stds = stds[count:]
        arranged_stds += pairing.truth_std
        warnings |= {warning["code"]: warning for warning in pairing.warnings}
        paired.append(batch | {"truths": pairing.truths})
    if arranged_stds:
        job.request["truth_std"] = arranged_stds
    job.warnings = list(warnings.values())
    return paired


def things_named(training: Json) -> set[uses.Thing]:
    named = [("operator", name) for name in operator_names(training["operator"])]
    named += [("dataset", training["dataset"]), ("model", training["model"])]
    return uses.files_in(training) | {thing for thing in named if isinstance(thing[1], str)}
