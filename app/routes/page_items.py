"""Training items as pictures, for the browser page alone."""

import json
from typing import Annotated, Literal
from urllib.parse import urlencode

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, TypeAdapter, ValidationError

from app.admission import document
from app.common import After, Remark, Store
from app.page.job_arrays import given_array
from app.problems import ProblemError
from app.routes.datasets import Items
from app.routes.results import png
from app.submission import submit
from models.specs.arrays import DatasetArray
from store.backend import Backend
from store.dataset_items import Item, Side, items_of, with_gaps_by_name
from store.errors import NotFoundError
from store.tables import Json
from store.thumbnails import thumbnail

router = APIRouter(prefix="/page", include_in_schema=False)

_ITEMS_PER_PAGE, _MOST_PREVIEWED = 48, 200
_ARRAY: TypeAdapter[DatasetArray] = TypeAdapter(DatasetArray)


class ShownSide(BaseModel):
    name: str
    picture: str
    array: Json | None = None
    """Unless its numbers came in a request."""


class ShownItem(BaseModel):
    id: str
    measurement: ShownSide | None
    truth: ShownSide | None


class ShownItems(BaseModel):
    items: list[ShownItem]
    next: str = ""
    count: int
    unpaired: int = 0
    lone: list[ShownItem] = []
    """Those that lack a partner, where the names tell."""
    warnings: list[Remark] = []


def _shown(item: Item, item_id: str = "", path: str = "") -> ShownItem:
    def shown(side: Side | None, name: str) -> ShownSide | None:
        if side is None:
            return None
        if not isinstance(side.array, dict):
            return ShownSide(name=side.name, picture=f"{path}/{item_id}/{name}.png")
        query = urlencode({"array": json.dumps(side.array)})
        return ShownSide(name=side.name, picture=f"/page/thumbnail.png?{query}", array=side.array)

    measurement, truth = shown(item.measurement, "measurement"), shown(item.truth, "truth")
    return ShownItem(id=item_id, measurement=measurement, truth=truth)


def _lone(items: list[Item]) -> list[Item]:
    return [item for item in items if not (item.measurement and item.truth)]


def _thumbnail(store: Backend, array: DatasetArray) -> Response:
    values, geometry = given_array(store, array, as_signal=True)
    return png(thumbnail(values, geometry.axes))


@router.post("/pairing")
async def preview_pairing(request: Request, store: Store) -> ShownItems:
    """As a training would pair these lists. Nothing is stored."""

    def accept(backend: Backend, lists: Items) -> ShownItems:
        with backend.database.transaction() as session:
            items, warnings = items_of(session, document(lists))
        remarks = [Remark.model_validate(warning) for warning in warnings]
        are_pairs = lists.measurements and lists.truths
        by_name = with_gaps_by_name(items) if are_pairs and _lone(items) else None
        items = by_name or items
        return ShownItems(
            items=[_shown(item) for item in items[:_MOST_PREVIEWED]],
            count=len(items),
            unpaired=len(_lone(items)) if are_pairs else 0,
            lone=[_shown(item) for item in _lone(by_name or [])[:_MOST_PREVIEWED]],
            warnings=remarks,
        )

    return await submit(request, store, Items, accept)


@router.get("/datasets/{name}")
def show_dataset(name: str, store: Store, after: After = "") -> ShownItems:
    held, cursor = store.datasets.contents(name, after, _ITEMS_PER_PAGE)
    items = [_shown(one.item, one.id, f"/page/datasets/{name}") for one in held]
    return ShownItems(items=items, next=cursor, count=store.datasets.get(name).items or 0)


@router.get("/datasets/{name}/{item_id}/{side}.png")
def item_thumbnail(
    name: str, item_id: str, side: Literal["measurement", "truth"], store: Store
) -> Response:
    """For numbers that came in a request, and so lie in no file."""
    if (found := getattr(store.datasets.item(name, item_id), side)) is None:
        raise NotFoundError("unknown_array", f"the item has no {side}.")
    return _thumbnail(store, _ARRAY.validate_python(list(found.array)))


@router.get("/thumbnail.png")
def array_thumbnail(array: Annotated[str, Query(max_length=4000)], store: Store) -> Response:
    try:
        chosen = _ARRAY.validate_json(array)
    except ValidationError as error:
        raise ProblemError(422, "invalid_request", "array: it names no array.") from error
    return _thumbnail(store, chosen)
