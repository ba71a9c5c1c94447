"""Trained models and their versions."""

from typing import Any

from fastapi import APIRouter, Request
from pydantic import BaseModel

from app.common import After, Limit, Page, Store, timestamp
from app.submission import submit
from models.specs.base import Integer, Spec
from store.backend import Backend
from store.tables import Model, ModelVersion

router = APIRouter(prefix="/v1/models", tags=["models"])


class VersionDescription(BaseModel):
    name: str
    version: int
    job: str
    created_at: str
    report: dict[str, Any]


class ModelDescription(BaseModel):
    name: str
    current: int
    versions: list[VersionDescription]


class Promotion(Spec):
    version: Integer


def _version(version: ModelVersion) -> VersionDescription:
    return VersionDescription(
        name=version.name,
        version=version.version,
        job=version.job_id,
        created_at=timestamp(version.created_at),
        report=version.report,
    )


def _model(store: Backend, model: Model) -> ModelDescription:
    versions = [_version(version) for version in store.models.versions(model.name)]
    return ModelDescription(name=model.name, current=model.current, versions=versions)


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


@router.post(
    "/{name}/current",
    openapi_extra={
        "requestBody": {"content": {"application/json": {"schema": Promotion.model_json_schema()}}}
    },
)
async def promote(name: str, request: Request, store: Store) -> ModelDescription:
    """Choose the version that the model's bare name stands for."""

    def accept(backend: Backend, promotion: Promotion) -> ModelDescription:
        return _model(backend, backend.models.promote(name, promotion.version))

    return await submit(request, store, Promotion, accept)
