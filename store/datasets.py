"""Training data that grows, batch by batch."""

from contextlib import suppress
from typing import NamedTuple

from sqlalchemy import select
from sqlalchemy.orm import Session

from store import uses
from store.database import Database, Encoded, find
from store.dataset_items import Item, as_lists, items_of
from store.errors import ConflictError, FormatError, NotFoundError
from store.tables import Batch, Dataset, Json, new_id

LISTS = ("measurements", "truths")


class HeldItem(NamedTuple):
    id: str
    batch: Batch
    item: Item


class Datasets:
    def __init__(self, database: Database) -> None:
        self._database = database

    def create(self, name: str) -> Dataset:
        with self._database.serial() as session:
            if session.get(Dataset, name):
                raise ConflictError(
                    "name_taken",
                    f"name: there is a dataset {name!r} already. Add to it, or use another name.",
                )
            session.add(dataset := Dataset(name=name))
        return dataset

    def get(self, name: str) -> Dataset:
        with self._database.transaction() as session:
            dataset = _existing(session, name)
        return self._counted(dataset)

    def page(self, after: str, limit: int) -> tuple[list[Dataset], str]:
        datasets, cursor = self._database.page(Dataset, Dataset.name, after, limit)
        return [self._counted(dataset) for dataset in datasets], cursor

    def _counted(self, dataset: Dataset) -> Dataset:
        if dataset.items is not None:
            return dataset
        with self._database.serial() as session:
            dataset = _existing(session, dataset.name)
            dataset.items = sum(len(_items(session, b)) for b in batches_of(session, dataset.name))
            return dataset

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
            items_of(session, items)  # Refuses what cannot pair.
            _insert(session, dataset, Batch(id=new_id(), dataset=name, items=items))
        return self._counted(dataset)

    def contents(self, name: str, after: str, limit: int) -> tuple[list[HeldItem], str]:
        """Oldest first. The cursor is a batch's id, and how many of its items came before."""
        first, _, skipped = after.partition(".")
        found: list[HeldItem] = []
        with self._database.transaction() as session:
            _existing(session, name)
            later = select(Batch).where(Batch.dataset == name, Batch.id >= first)
            for batch in session.scalars(later.order_by(Batch.id)):
                start = int(skipped[:9]) if batch.id == first and skipped.isdigit() else 0
                for place, item in enumerate(_items(session, batch)[start:], start):
                    if len(found) == limit:
                        return found, f"{batch.id}.{place}"
                    found.append(HeldItem(f"{batch.id}-{item.digest}", batch, item))
        return found, ""

    def item(self, name: str, item_id: str) -> Item:
        with self._database.transaction() as session:
            _, items, place = _locate(session, _existing(session, name), item_id)
            return items[place]

    def delete_item(self, name: str, item_id: str) -> None:
        with self._database.serial() as session:
            dataset = _existing(session, name)
            batch, items, place = _locate(session, dataset, item_id)
            _remove(session, dataset, batch)
            session.flush()
            if rest := items[:place] + items[place + 1 :]:
                kept = {"id": batch.id, "dataset": name, "created_at": batch.created_at}
                _insert(session, dataset, Batch(items=as_lists(rest), **kept))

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
    raise NotFoundError("unknown_dataset", f"there is no dataset {name!r}. Make it first.")


def _items(session: Session, batch: Batch) -> list[Item]:
    # An earlier release took batches whose names do not pair.
    with suppress(FormatError):
        return items_of(session, batch.items)[0]
    return items_of(session, batch.items | {"pair_by_name": False})[0]


def _locate(session: Session, dataset: Dataset, item_id: str) -> tuple[Batch, list[Item], int]:
    batch_id, _, digest = item_id.partition("-")
    if (batch := find(session, Batch, batch_id)) and batch.dataset == dataset.name:
        items = _items(session, batch)
        for place, item in enumerate(items):
            if item.digest == digest:
                return batch, items, place
    raise NotFoundError("unknown_item", f"the dataset {dataset.name!r} has no item {item_id!r}.")


def _insert(session: Session, dataset: Dataset, batch: Batch) -> None:
    session.add(batch)
    uses.record(session, ("batch", batch.id), uses.files_in(batch.items))
    _recount(session, dataset, batch, +1)


def _remove(session: Session, dataset: Dataset, batch: Batch) -> None:
    _recount(session, dataset, batch, -1)
    session.delete(batch)
    uses.forget(session, ("batch", batch.id))


def _recount(session: Session, dataset: Dataset, batch: Batch, sign: int) -> None:
    dataset.measurements += sign * len(batch.items["measurements"])
    dataset.truths += sign * len(batch.items["truths"])
    if dataset.items is not None:
        dataset.items += sign * len(_items(session, batch))
