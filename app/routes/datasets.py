"""Training data that grows."""

from typing import Any

from fastapi import APIRouter, Request
from pydantic import BaseModel, Field

from app.admission import document
from app.batch_checks import check_batch
from app.common import After, Limit, Page, Store, deletion, timestamp
from app.submission import body_schema, submit
from models.specs.arrays import Array
from models.specs.base import Name, Spec
from store.backend import Backend
from store.tables import Dataset

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])


class NewDataset(Spec):
    name: Name


class Items(Spec):
    measurements: list[Array] = Field([])
    truths: list[Array] = Field([])


class DatasetDescription(BaseModel):
    name: str
    measurements: int
    truths: int
    """How many arrays it holds. Each may be a stack."""
    created_at: str


class BatchDescription(BaseModel):
    id: str
    measurements: list[Any]
    truths: list[Any]
    created_at: str


def _description(dataset: Dataset) -> DatasetDescription:
    return DatasetDescription(
        name=dataset.name,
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
