"""What tells jobs apart, their regions, the runs of schedules, and rollbacks that hold."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_LABELS = ("input", "instrument", "model", "keywords")


def upgrade() -> None:
    with op.batch_alter_table("jobs") as jobs:
        for name in (*_LABELS, "source"):
            jobs.add_column(sa.Column(name, sa.String, nullable=False, server_default=""))
        jobs.add_column(sa.Column("regions", sa.JSON, nullable=False, server_default="[]"))
        jobs.add_column(sa.Column("thumbnail", sa.LargeBinary))
    for table, flag in (("models", "held"), ("schedules", "paused")):
        op.add_column(table, sa.Column(flag, sa.Boolean, nullable=False, server_default=sa.false()))
    op.add_column("datasets", sa.Column("items", sa.Integer))
    texts = ("id", "schedule", "outcome", "reason", "job_id")
    op.create_table(
        "schedule_runs",
        *(sa.Column(name, sa.String, nullable=False) for name in texts),
        sa.Column("repeats", sa.Integer, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("id", name="pk_schedule_runs"),
    )
    op.create_index("ix_schedule_runs_schedule_id", "schedule_runs", ["schedule", "id"])
    op.execute(
        "INSERT INTO schedule_runs (id, schedule, outcome, reason, job_id, repeats, created_at) "
        "SELECT id, schedule, 'started', '', id, 1, created_at FROM jobs "
        "WHERE schedule IN (SELECT name FROM schedules)"
    )
    _label_jobs(op.get_bind())


def _label_jobs(connection: sa.Connection) -> None:
    """One at a time, since a request may hold large arrays."""
    columns = [sa.column(name, sa.String) for name in ("id", "schedule", *_LABELS)]
    jobs = sa.table("jobs", sa.column("request", sa.JSON), *columns)
    names: dict[str, str] = dict(connection.execute(sa.text("SELECT id, name FROM files")).all())
    for job_id, schedule in connection.execute(sa.select(jobs.c.id, jobs.c.schedule)).all():
        row = jobs.c.id == job_id
        request = connection.execute(sa.select(jobs.c.request).where(row)).scalar_one()
        given = request.get("measurement", request.get("truth"))
        labels = {
            "input": names.get(_field(given, "file"), ""),
            "instrument": _field(request.get("operator"), "kind"),
            "model": request.get("model", ""),
        }
        keywords = " ".join([job_id, schedule, *labels.values()]).casefold()
        connection.execute(sa.update(jobs).where(row).values(keywords=keywords, **labels))


def _field(document: Any, name: str) -> str:
    return str(document.get(name, "")) if isinstance(document, dict) else ""
