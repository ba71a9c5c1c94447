"""A training's curves, on its job."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("jobs", sa.Column("curves", sa.JSON, nullable=False, server_default="{}"))
