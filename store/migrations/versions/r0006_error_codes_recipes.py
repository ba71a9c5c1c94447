"""A job's error code, verdict and calibration; a version's recipe; deleted models' numbers."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_CODE_OF_PHRASE = {
    "The job lost its worker": "worker_lost",
    "The job was stopped at the time limit": "time_limit",
    "The service's storage is full": "storage_full",
    "The worker ran out of memory": "out_of_memory",
    "The worker's storage failed": "storage_failed",
    "The worker failed": "internal_error",
    "The stored data of": "damaged_blob",
    "": "not_recorded",
}
_RAISE_LATEST = sa.text(
    "UPDATE models SET latest = :latest WHERE name = :name AND latest < :latest"
)
_NOTE_DELETED = sa.text(
    "INSERT INTO deleted_models (name, latest, created_at) VALUES (:name, :latest, :sent)"
)


def upgrade() -> None:
    for table, name in (
        ("jobs", "error_code"),
        ("jobs", "fit"),
        ("model_versions", "recipe"),
        ("model_versions", "schedule"),
        ("schedules", "last_edit"),
        ("schedule_runs", "error_code"),
    ):
        op.add_column(table, sa.Column(name, sa.String, nullable=False, server_default=""))
    op.add_column(
        "jobs", sa.Column("forced", sa.Boolean, nullable=False, server_default=sa.false())
    )
    op.add_column("jobs", sa.Column("origin", sa.JSON, nullable=False, server_default="{}"))
    op.add_column("jobs", sa.Column("calibration", sa.JSON, nullable=False, server_default="[]"))
    op.alter_column("schedules", "last_dataset", new_column_name="last_request")
    op.create_table(
        "deleted_models",
        sa.Column("name", sa.String, nullable=False),
        sa.Column("latest", sa.Integer, nullable=False),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint("name", name="pk_deleted_models"),
    )
    connection = op.get_bind()
    _code_failures(connection, "jobs", "status", "error")
    _code_failures(connection, "schedule_runs", "outcome", "reason")
    _reserve_cited_numbers(connection)


def _code_failures(connection: sa.Connection, table: str, status: str, sentence: str) -> None:
    statement = sa.text(
        f"UPDATE {table} SET error_code = :code "
        f"WHERE {status} = 'failed' AND error_code = '' AND {sentence} LIKE :start"
    )
    for phrase, code in _CODE_OF_PHRASE.items():
        connection.execute(statement, {"code": code, "start": f"{phrase}%"})


def _reserve_cited_numbers(connection: sa.Connection) -> None:
    """A number that a job cites is not given out again, even if its model is gone already."""
    jobs = sa.table("jobs", *map(sa.column, ("model", "created_at")), sa.column("summary", sa.JSON))
    cited: dict[str, tuple[int, float]] = {}
    query = sa.select(jobs.c.model, jobs.c.summary, jobs.c.created_at).where(jobs.c.model != "")
    for asked, summary, sent in connection.execute(query):
        name, _, number = str(summary.get("model", asked)).partition("@")
        if number.isdecimal():
            cited[name] = max(cited.get(name, (0, 0.0)), (int(number), sent))
    living = set(connection.scalars(sa.text("SELECT name FROM models")))
    for name, (latest, sent) in cited.items():
        values = {"name": name, "latest": latest, "sent": sent}
        connection.execute(_RAISE_LATEST if name in living else _NOTE_DELETED, values)
