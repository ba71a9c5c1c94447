"""Turn a training that names operators and a dataset into a job that no later change affects."""

from sqlalchemy.orm import Session

from store import uses
from store.datasets import LISTS, batches_of
from store.operators import saved_operator
from store.tables import Job, Json


def training_job(session: Session, training: Json) -> Job:
    """A row that is not yet added, with each name replaced by what it stands for now."""

    def described(operator: Json | str) -> Json:
        return saved_operator(session, operator).operator if isinstance(operator, str) else operator

    given = training["operator"]
    operator = [described(one) for one in given] if isinstance(given, list) else described(given)
    job = Job(kind="training", request=training | {"operator": operator}, batches=[])
    if isinstance(name := training["dataset"], str):
        batches = batches_of(session, name)
        job.request["dataset"] = {
            field: [array for batch in batches for array in batch.items[field]] for field in LISTS
        }
        job.batches = [
            {"id": batch.id} | {field: len(batch.items[field]) for field in LISTS}
            for batch in batches
        ]
    return job


def things_named(training: Json) -> set[uses.Thing]:
    given = training["operator"]
    named = [("operator", one) for one in (given if isinstance(given, list) else [given])]
    named += [("dataset", training["dataset"]), ("model", training["model"])]
    return uses.files_in(training) | {thing for thing in named if isinstance(thing[1], str)}
