"""Training data that grows, batch by batch."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from store import uses
from store.database import Database, Encoded, find
from store.errors import ConflictError, NotFoundError
from store.pairing import pair_by_name
from store.tables import Batch, Dataset, Json, new_id

LISTS = ("measurements", "truths")


class Datasets:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, name: str) -> Dataset:
        with self._database.serial() as session:
            if session.get(Dataset, name):
                raise ConflictError(
                    "name_taken",
                    f"name: there is a dataset {name!r} already. Add to it with "
                    f"POST /v1/datasets/{name}/items, or choose another name.",
                )
            session.add(dataset := Dataset(name=name))
        return dataset

    def get(self, name: str) -> Dataset:
        with self._database.transaction() as session:
            return _existing(session, name)

    def page(self, after: str, limit: int) -> tuple[list[Dataset], str]:
        return self._database.page(Dataset, Dataset.name, after, limit)

    def add(self, name: str, items: Json) -> Dataset:
        items = Encoded(items)
        with self._database.serial() as session:
            dataset = _existing(session, name)
            held = [field for field in LISTS if getattr(dataset, field)]
            if held and held != [field for field in LISTS if items[field]]:
                raise ConflictError(
                    "unpaired_dataset",
                    f"The dataset {name!r} holds {' and '.join(held)}"
                    f"{' alone' if len(held) == 1 else ''}, and new items must be of the same "
                    "sort, or they would be paired wrongly. Use another dataset for these.",
                )
            pair_by_name(session, *(items[field] for field in LISTS))  # Refuses what cannot pair.
            session.add(batch := Batch(id=new_id(), dataset=name, items=items))
            uses.record(session, ("batch", batch.id), uses.files_in(items))
            _recount(dataset, batch, +1)
        return dataset

    def batches(self, name: str, after: str, limit: int) -> tuple[list[Batch], str]:
        self.get(name)
        return self._database.page(Batch, Batch.id, after, limit, Batch.dataset == name)

    def delete_batch(self, name: str, batch_id: str) -> None:
        with self._database.serial() as session:
            dataset, batch = _existing(session, name), find(session, Batch, batch_id)
            if batch is None or batch.dataset != name:
                raise NotFoundError(
                    "unknown_batch", f"the dataset {name!r} has no batch of items {batch_id!r}."
                )
            _remove(session, dataset, batch)

    def delete(self, name: str) -> None:
        """Its files stay, and can now be deleted."""
        with self._database.serial() as session:
            dataset = _existing(session, name)
            uses.require_unused(session, ("dataset", name))
            for batch in batches_of(session, name):
                _remove(session, dataset, batch)
            session.flush()
            session.delete(dataset)


def batches_of(session: Session, name: str) -> list[Batch]:
    """In the order that they were added."""
    _existing(session, name)
    return list(session.scalars(select(Batch).where(Batch.dataset == name).order_by(Batch.id)))


def _existing(session: Session, name: str) -> Dataset:
    if dataset := find(session, Dataset, name):
        return dataset
    raise NotFoundError(
        "unknown_dataset", f"there is no dataset {name!r}. Make it with POST /v1/datasets."
    )


def _remove(session: Session, dataset: Dataset, batch: Batch) -> None:
    session.delete(batch)
    uses.forget(session, ("batch", batch.id))
    _recount(dataset, batch, -1)


def _recount(dataset: Dataset, batch: Batch, sign: int) -> None:
    dataset.measurements += sign * len(batch.items["measurements"])
    dataset.truths += sign * len(batch.items["truths"])
