"""Checksums, running backups, browser sessions, and what orders the waiting jobs."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def _table(table: str, key: list[str], /, **columns: Any) -> None:
    op.create_table(
        table,
        *(sa.Column(name, kind, nullable=False) for name, kind in columns.items()),
        sa.Column("created_at", sa.Double, nullable=False),
        sa.PrimaryKeyConstraint(*key, name=f"pk_{table}"),
    )


def upgrade() -> None:
    _table("checksums", ["key"], key=sa.String, files=sa.JSON)
    _table("running_backups", ["id"], id=sa.String, expires_at=sa.Double)
    _table("shares", ["queue", "owner"], queue=sa.String, owner=sa.String, seconds=sa.Double)
    _table(
        "browser_sessions",
        ["cookie_hash"],
        cookie_hash=sa.String,
        key_name=sa.String,
        proof=sa.String,
    )
    with op.batch_alter_table("api_keys") as keys:
        keys.drop_column("cookie_hash")
    with op.batch_alter_table("jobs") as jobs:
        jobs.drop_column("published_at")
        jobs.add_column(sa.Column("owner", sa.String, nullable=False, server_default=""))
        jobs.add_column(sa.Column("queue", sa.String, nullable=False, server_default="infer"))
        jobs.add_column(sa.Column("work", sa.Double, nullable=False, server_default="0"))
    op.execute("UPDATE jobs SET queue = 'train' WHERE kind = 'training'")
