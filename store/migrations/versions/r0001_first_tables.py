"""The tables of the first release."""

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
    _jobs_and_files()
    _models_and_operators()
    _retraining()
    _bookkeeping()


def _jobs_and_files() -> None:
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
        sa.Column("warm_start", sa.String),
        sa.Column("idempotency_key", sa.String),
        sa.Index("ix_jobs_status_id", "status", "id"),
        sa.Index("ix_jobs_idempotency_key", "idempotency_key", unique=True),
        id=sa.String,
        kind=sa.String,
        request=sa.JSON,
        batches=sa.JSON,
        schedule=sa.String,
        fingerprint=sa.String,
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


def _models_and_operators() -> None:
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


def _retraining() -> None:
    _table("datasets", ["name"], name=sa.String, measurements=sa.Integer, truths=sa.Integer)
    _table(
        "batches",
        ["id"],
        sa.ForeignKeyConstraint(["dataset"], ["datasets.name"], name="fk_batches_dataset"),
        sa.Index("ix_batches_dataset_id", "dataset", "id"),
        id=sa.String,
        dataset=sa.String,
        items=sa.JSON,
    )
    _table(
        "schedules",
        ["name"],
        sa.Column("last_run_at", sa.Double),
        name=sa.String,
        cron=sa.String,
        timezone=sa.String,
        training=sa.JSON,
        next_run_at=sa.Double,
        last_outcome=sa.String,
        last_job=sa.String,
        last_dataset=sa.String,
    )


def _bookkeeping() -> None:
    _table("api_keys", ["name"], name=sa.String, key_hash=sa.String, cookie_hash=sa.String)
    use = ["user_kind", "user", "target_kind", "target"]
    by_target = sa.Index("ix_uses_target", "target_kind", "target")
    _table("uses", use, by_target, **dict.fromkeys(use, sa.String))
    _table("loose_blobs", ["key"], key=sa.String, remove_at=sa.Double)
    _table(
        "tallies",
        ["kind", "status", "within_seconds"],
        kind=sa.String,
        status=sa.String,
        within_seconds=sa.Integer,
        jobs=sa.Integer,
        seconds=sa.Double,
    )
