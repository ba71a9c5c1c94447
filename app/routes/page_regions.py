"""The regions on a result, for the browser page alone."""

from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel

from app.common import Store
from app.job_state import JobState, state_of
from app.page.job_arrays import result_layout
from app.page.region_edges import TracedRegions, traced_regions
from app.region_admission import admit_regions
from app.submission import submit
from models.specs.arrays import Arrays
from models.specs.regions import Regions
from store.backend import Backend
from store.region_tables import replace_table, table_job
from store.tables import Json

router = APIRouter(prefix="/page/regions", include_in_schema=False)

_Text = Annotated[str, Query(max_length=200)]


class RegionTable(BaseModel):
    job: JobState | None
    areas: list[Json]
    level: float


@router.get("/{source}")
def region_table(source: str, store: Store) -> RegionTable:
    if job := table_job(store, source):
        areas, level = job.request["regions"], job.request["level"]
        return RegionTable(job=state_of(job), areas=areas, level=level)
    level = store.jobs.request(store.jobs.get(source)).get("level", 0.0)
    return RegionTable(job=None, areas=[], level=level)


@router.post("/{source}")
async def replace_regions(
    source: str, replaces: _Text, request: Request, store: Store
) -> RegionTable:
    def accept(backend: Backend, asked: Regions) -> RegionTable:
        job = admit_regions(source, backend, asked)
        job.owner = request.state.caller.name
        replace_table(backend, source, replaces, job)
        return region_table(source, backend)

    return await submit(request, store, Regions, accept)


@router.delete("/{source}")
def remove_regions(source: str, replaces: _Text, store: Store) -> RegionTable:
    replace_table(store, source, replaces, None)
    return region_table(source, store)


@router.post("/{source}/edges")
async def trace_regions(source: str, at: _Text, request: Request, store: Store) -> TracedRegions:
    def accept(backend: Backend, asked: Regions) -> TracedRegions:
        layout, axes = result_layout(backend, backend.jobs.get(source))
        return traced_regions(asked.regions, layout, axes, Arrays(backend.files), at)

    return await submit(request, store, Regions, accept)
