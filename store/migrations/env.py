"""Run by Alembic, on the connection that `Database.migrate` hands it."""

from alembic import context

from store.tables import Record

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Record.metadata,
    render_as_batch=True,
)
with context.begin_transaction():
    context.run_migrations()
