"""Trained models and their versions."""

from contextlib import suppress
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import FileResponse
from pydantic import Field
from starlette.concurrency import run_in_threadpool

from app.common import After, Limit, Page, Reply, Store, deletion, timestamp, with_levels
from app.downloads import Download, file_responses
from app.model_import import unpack_model
from app.submission import body_schema, submit
from app.uploads import ONE_FILE_BODY, Part, only_file, received_parts
from models.specs.base import Integer, Name, Spec
from store.backend import Backend
from store.model_files import is_too_deep, write_export
from store.registry import held_back
from store.tables import Json, Model, ModelVersion

router = APIRouter(prefix="/v1/models", tags=["models"])
_ZIP = "application/zip"


class VersionDescription(Reply):
    """One version of a model."""

    name: str
    """The model's."""
    version: int
    """From 1. No number is given out twice, even after the model is deleted."""
    job: str
    """The id of the training that made it. Empty if it was imported."""
    created_at: str
    """When it was added."""
    report: dict[str, Any]
    """How it was trained, its error, and the coverage of its intervals."""


class ModelDescription(Reply):
    """A trained model."""

    name: str
    """What an inversion calls it."""
    current: int
    """The version that its bare name stands for."""
    held: bool
    """Whether a rollback holds, so that no schedule changes `current`."""
    held_back: int
    """The newest version that was no worse than the current one, but met a hold. Otherwise 0."""
    versions: list[VersionDescription]
    """Oldest first."""


class Promotion(Spec):
    """The choice of a model's current version."""

    version: Integer = Field(description="Going back holds it there, until the hold is lifted.")


def _version(version: ModelVersion) -> VersionDescription:
    return VersionDescription(
        name=version.name,
        version=version.version,
        job=version.job_id,
        created_at=timestamp(version.created_at),
        report=_report(version),
    )


def _report(version: ModelVersion) -> Json:
    if is_too_deep(version.report):  # An earlier release imported such, which no reply can hold.
        return {}
    report = dict(version.report)
    # An earlier release did not check an imported report either.
    with suppress(LookupError, TypeError, AttributeError):
        report["warnings"] = with_levels(report["warnings"])
    if not version.job_id:
        # They name versions where it was trained. Here those names mean other weights.
        foreign = [key for key in ("comparison", "promotion", "warm_start_from") if report.get(key)]
        report["before_import"] = {key: report.pop(key) for key in foreign}
        report |= {"warm_start_from": ""} if "warm_start_from" in foreign else {}
    return report


def _model(store: Backend, model: Model) -> ModelDescription:
    versions = store.models.versions(model.name)
    return ModelDescription(
        name=model.name,
        current=model.current,
        held=model.held,
        held_back=held_back(model, versions),
        versions=list(map(_version, versions)),
    )


@router.get("")
def list_models(store: Store, after: After = "", limit: Limit = 100) -> Page[ModelDescription]:
    models, cursor = store.models.page(after, limit)
    return Page(items=[_model(store, model) for model in models], next=cursor)


@router.get("/{name}")
def get_model(name: str, store: Store) -> ModelDescription:
    return _model(store, store.models.get(name))


@router.get("/{name}/versions/{version}")
def get_version(name: str, version: int, store: Store) -> VersionDescription:
    return _version(store.models.version(name, version))


@router.post("/{name}/current", openapi_extra=body_schema(Promotion))
async def promote(name: str, request: Request, store: Store) -> ModelDescription:
    """Choose the version that the model's bare name stands for."""

    def accept(backend: Backend, promotion: Promotion) -> ModelDescription:
        return _model(backend, backend.models.promote(name, promotion.version))

    return await submit(request, store, Promotion, accept)


@deletion(router, "/{name}/hold")
def lift_hold(name: str, store: Store) -> None:
    """End a rollback's hold, so that schedules may promote again. See the model's `held_back`."""
    store.models.lift_hold(name)


@deletion(router, "/{name}")
def delete_model(name: str, store: Store) -> None:
    """With all its versions, whose numbers are not used again. Refused while it is in use."""
    store.models.delete(name)


@deletion(router, "/{name}/versions/{version}")
def delete_version(name: str, version: int, store: Store) -> None:
    """Refused for the current version, and while an unfinished job uses it."""
    store.models.delete_version(name, version)


@router.get("/{name}/export", response_class=FileResponse, responses=file_responses([_ZIP]))
def export_model(
    name: str,
    store: Store,
    version: Annotated[int | None, Query(description="Default: the current one.")] = None,
) -> Response:
    """One version as one file; by default the current one."""
    chosen = store.models.version(name, version)
    folder, stem = store.blobs.folder(chosen.folder), f"{chosen.name}-{chosen.version}"
    write = partial(write_export, label=chosen.label, report=chosen.report, folder=folder)
    return Download("zip", _ZIP, write).response(store.blobs, stem)


@router.post("/{name}/import", status_code=201, openapi_extra=ONE_FILE_BODY)
async def import_model(name: Name, request: Request, store: Store) -> ModelDescription:
    """Add an exported file as this model's next version, and make that the current one."""
    async with received_parts(request, store) as parts:
        return await run_in_threadpool(_import, store, name, only_file(parts))


def _import(store: Backend, name: str, part: Part) -> ModelDescription:
    with store.blobs.scratch() as folder:
        report = unpack_model(part.path, name, folder, store.settings.max_decoded_bytes)
        store.models.add_imported(name, folder, report)
    return _model(store, store.models.get(name))
