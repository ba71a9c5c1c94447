"""The database's tables. A change here needs a revision in `migrations/versions`."""

import secrets
import time
from typing import Any, ClassVar

from sqlalchemy import JSON, Double, ForeignKey, Index, MetaData
from sqlalchemy.orm import DeclarativeBase, Mapped, mapped_column

Json = dict[str, Any]


def new_id() -> str:
    """A random id that sorts by the time it was made, which is what paging relies on."""
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(6)}"


class Record(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_name)s",
        }
    )
    type_annotation_map: ClassVar = {Json: JSON, list[Json]: JSON, float: Double}

    created_at: Mapped[float] = mapped_column(default=time.time)


class File(Record):
    __tablename__ = "files"

    id: Mapped[str] = mapped_column(primary_key=True)
    name: Mapped[str]
    format: Mapped[str]
    arrays: Mapped[list[Json]]
    """The name, shape, dtype and axes of each array, in the order of their blobs."""
    warnings: Mapped[list[Json]]


class Job(Record):
    __tablename__ = "jobs"
    __table_args__ = (Index("ix_jobs_status_id", "status", "id"),)

    id: Mapped[str] = mapped_column(primary_key=True, default=new_id)
    kind: Mapped[str]
    request: Mapped[Json]
    status: Mapped[str] = mapped_column(default="queued")
    progress: Mapped[float] = mapped_column(default=0.0)
    message: Mapped[str] = mapped_column(default="")
    error: Mapped[str] = mapped_column(default="")
    warnings: Mapped[list[Json]] = mapped_column(default=list)
    summary: Mapped[Json] = mapped_column(default=dict)
    results: Mapped[Json] = mapped_column(default=dict)
    """The geometry of each result array by its name, such as {"axes": "YX"}."""
    per_slice: Mapped[Json] = mapped_column(default=dict)
    attempt: Mapped[int] = mapped_column(default=0)
    """Rises with every claim. A worker's writes count only while it matches."""
    lost_attempts: Mapped[int] = mapped_column(default=0)
    worker: Mapped[str] = mapped_column(default="")
    lease_expires_at: Mapped[float] = mapped_column(default=0.0)
    published_at: Mapped[float] = mapped_column(default=time.time)
    started_at: Mapped[float | None]
    finished_at: Mapped[float | None]

    @property
    def done(self) -> bool:
        return self.status not in ("queued", "running")


class Model(Record):
    __tablename__ = "models"

    name: Mapped[str] = mapped_column(primary_key=True)
    current: Mapped[int]
    latest: Mapped[int]


class ModelVersion(Record):
    __tablename__ = "model_versions"

    name: Mapped[str] = mapped_column(ForeignKey("models.name"), primary_key=True)
    version: Mapped[int] = mapped_column(primary_key=True)
    job_id: Mapped[str]
    folder: Mapped[str]
    report: Mapped[Json]

    @property
    def label(self) -> str:
        return f"{self.name}@{self.version}"


class SavedOperator(Record):
    __tablename__ = "operators"

    name: Mapped[str] = mapped_column(primary_key=True)
    operator: Mapped[Json]
