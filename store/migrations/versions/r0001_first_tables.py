"""Files, jobs, models and saved operators."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _table(name: str, key: list[str], /, *extras: Any, **columns: Any) -> None:
    op.create_table(
        name,
        *(sa.Column(column, kind, nullable=False) for column, kind in columns.items()),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint(*key, name=f"pk_{name}"),
        *extras,
    )


def upgrade() -> None:
    _table(
        "files",
        ["id"],
        id=sa.String,
        name=sa.String,
        format=sa.String,
        arrays=sa.JSON,
        warnings=sa.JSON,
    )
    _table(
        "jobs",
        ["id"],
        sa.Column("started_at", sa.Double),
        sa.Column("finished_at", sa.Double),
        sa.Index("ix_jobs_status_id", "status", "id"),
        id=sa.String,
        kind=sa.String,
        request=sa.JSON,
        status=sa.String,
        progress=sa.Double,
        message=sa.String,
        error=sa.String,
        warnings=sa.JSON,
        summary=sa.JSON,
        results=sa.JSON,
        per_slice=sa.JSON,
        attempt=sa.Integer,
        lost_attempts=sa.Integer,
        worker=sa.String,
        lease_expires_at=sa.Double,
        published_at=sa.Double,
    )
    _table("models", ["name"], name=sa.String, current=sa.Integer, latest=sa.Integer)
    _table(
        "model_versions",
        ["name", "version"],
        sa.ForeignKeyConstraint(["name"], ["models.name"], name="fk_model_versions_name"),
        name=sa.String,
        version=sa.Integer,
        job_id=sa.String,
        folder=sa.String,
        report=sa.JSON,
    )
    _table("operators", ["name"], name=sa.String, operator=sa.JSON)
