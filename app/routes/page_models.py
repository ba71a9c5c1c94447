"""Whether a new version would be for the instrument that a model serves. For the page alone."""

from contextlib import suppress
from typing import Literal

from fastapi import APIRouter, Request
from pydantic import BaseModel
from starlette.concurrency import run_in_threadpool

from app.admission import pinned_training, saved_model
from app.common import Store
from app.model_import import unpack_model
from app.planning import outlined
from app.submission import submit
from app.uploads import Part, only_file, received_parts
from models.common.errors import InputError
from models.physics.instrument import Instrument
from models.physics.storage import family
from models.specs.arrays import Arrays
from models.specs.operators.registry import OperatorSpec
from models.specs.plans.training import plan_training
from models.specs.requests import Training
from models.specs.saved_model import SavedModel
from store.backend import Backend

router = APIRouter(prefix="/page/models", include_in_schema=False)


class Likeness(BaseModel):
    instrument: Literal["alike", "other_settings", "other_kind", "unknown"]


@router.post("/{name}/compare-training")
async def compare_training(name: str, request: Request, store: Store) -> Likeness:
    def accept(backend: Backend, training: Training) -> Likeness:
        return _likeness(saved_model(backend, name), _instruments(backend, training))

    return await submit(request, store, Training, accept)


@router.post("/{name}/compare-export")
async def compare_export(name: str, request: Request, store: Store) -> Likeness:
    def compare(part: Part) -> Likeness:
        with store.blobs.scratch() as folder:
            unpack_model(part.path, name, folder, store.settings.max_decoded_bytes)
            return _likeness(saved_model(store, name), SavedModel.read(name, folder).instruments)

    async with received_parts(request, store) as parts:
        return await run_in_threadpool(compare, only_file(parts))


def _instruments(backend: Backend, training: Training) -> list[Instrument]:
    """As the data completes them, or else as far as they are stated. None if neither works."""
    with suppress(InputError):
        pinned = Training.model_validate(pinned_training(backend, training).request)

        def instruments(arrays: Arrays) -> list[Instrument]:
            with suppress(InputError):
                return plan_training(pinned, arrays).instruments
            given = pinned.operator if isinstance(pinned.operator, list) else [pinned.operator]
            return [o.resolve(arrays, "operator") for o in given if isinstance(o, OperatorSpec)]

        return outlined(backend, pinned, instruments) or []
    return []


def _likeness(model: SavedModel, instruments: list[Instrument]) -> Likeness:
    """Alike if the new version would serve every instrument that the model does now."""
    if not instruments:
        return Likeness(instrument="unknown")
    served, new = (
        [block for one in side for block in one.blocks] for side in (model.instruments, instruments)
    )
    if len(set(map(family, (*served, *new)))) > 1:
        return Likeness(instrument="other_kind")
    verdicts = [{block.resembles(old) for block in new} for old in served]
    if {False} in verdicts:
        return Likeness(instrument="other_settings")
    return Likeness(instrument="alike" if all(map(any, verdicts)) else "unknown")
