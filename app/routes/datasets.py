"""Training data that grows."""

from typing import Any

from fastapi import APIRouter, Request
from pydantic import Field

from app.admission import document
from app.batch_checks import check_batch
from app.common import After, Limit, Page, Reply, Store, deletion, timestamp
from app.submission import body_schema, submit
from models.specs.arrays import DatasetArray
from models.specs.base import Name, Spec
from store.backend import Backend
from store.tables import Dataset

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])


class NewDataset(Spec):
    """An empty dataset."""

    name: Name = Field(description="What trainings and schedules call it.")


class Items(Spec):
    """One batch. Given both lists, they are paired by name, or else in order."""

    measurements: list[DatasetArray] = Field(
        [], fail_fast=True, description="What the instrument recorded."
    )
    truths: list[DatasetArray] = Field([], fail_fast=True, description="Sharp, clean scenes.")


class DatasetDescription(Reply):
    """Training data that grows."""

    name: str
    """What trainings and schedules call it."""
    items: int
    """How many pairs, or lone pictures or signals, it holds. A stack counts its slices."""
    measurements: int
    """How many arrays of them it holds. Each may be a stack."""
    truths: int
    """How many arrays of them it holds."""
    created_at: str
    """When it was made."""


class BatchDescription(Reply):
    """What one call added, less any items that were removed."""

    id: str
    """What deletes it."""
    measurements: list[Any]
    """Its arrays, as a request gives them."""
    truths: list[Any]
    """Its arrays, as a request gives them."""
    created_at: str
    """When it was added."""


class ItemDescription(Reply):
    """A measurement with its truth, as a training pairs them, or either one alone."""

    id: str
    """What deletes it."""
    batch: str
    """The id of the batch that brought it."""
    measurement: str
    """The name of its file, with its place in a stack."""
    truth: str
    """The name of its file, with its place in a stack."""
    created_at: str
    """When it was added."""


def _description(dataset: Dataset) -> DatasetDescription:
    return DatasetDescription(
        name=dataset.name,
        items=dataset.items or 0,
        measurements=dataset.measurements,
        truths=dataset.truths,
        created_at=timestamp(dataset.created_at),
    )


@router.post("", status_code=201, openapi_extra=body_schema(NewDataset))
async def create_dataset(request: Request, store: Store) -> DatasetDescription:
    dataset = await submit(
        request, store, NewDataset, lambda _, new: store.datasets.create(new.name)
    )
    return _description(dataset)


@router.get("")
def list_datasets(store: Store, after: After = "", limit: Limit = 100) -> Page[DatasetDescription]:
    datasets, cursor = store.datasets.page(after, limit)
    return Page(items=[_description(dataset) for dataset in datasets], next=cursor)


@router.get("/{name}")
def get_dataset(name: str, store: Store) -> DatasetDescription:
    return _description(store.datasets.get(name))


@deletion(router, "/{name}")
def delete_dataset(name: str, store: Store) -> None:
    """Its files stay. Refused while a schedule names it."""
    store.datasets.delete(name)


@router.post("/{name}/items", status_code=201, openapi_extra=body_schema(Items))
async def add_items(name: str, request: Request, store: Store) -> DatasetDescription:
    """Add one batch: pairs, measurements alone or truths alone, like those that it holds."""

    def accept(backend: Backend, items: Items) -> DatasetDescription:
        backend.datasets.get(name)
        check_batch(backend, name, batch := document(items), dict(items))
        return _description(backend.datasets.add(name, batch))

    return await submit(request, store, Items, accept)


@router.get("/{name}/items")
def list_items(
    name: str, store: Store, after: After = "", limit: Limit = 100
) -> Page[BatchDescription]:
    """The batches, oldest first."""
    batches, cursor = store.datasets.batches(name, after, limit)
    items = [
        BatchDescription(id=batch.id, created_at=timestamp(batch.created_at), **batch.items)
        for batch in batches
    ]
    return Page(items=items, next=cursor)


@deletion(router, "/{name}/items/{batch_id}")
def delete_items(name: str, batch_id: str, store: Store) -> None:
    """Take one batch out again."""
    store.datasets.delete_batch(name, batch_id)


@router.get("/{name}/contents")
def list_contents(
    name: str, store: Store, after: After = "", limit: Limit = 100
) -> Page[ItemDescription]:
    """Item by item, oldest first."""
    held, cursor = store.datasets.contents(name, after, limit)
    items = [
        ItemDescription(
            id=item_id,
            batch=batch.id,
            measurement=item.measurement.name if item.measurement else "",
            truth=item.truth.name if item.truth else "",
            created_at=timestamp(batch.created_at),
        )
        for item_id, batch, item in held
    ]
    return Page(items=items, next=cursor)


@deletion(router, "/{name}/contents/{item_id}")
def delete_item(name: str, item_id: str, store: Store) -> None:
    """Take one item out: both halves of a pair. Its file stays."""
    store.datasets.delete_item(name, item_id)
