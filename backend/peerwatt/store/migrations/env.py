"""Alembic runs this on the connection that `Database` hands it."""

from alembic import context

from peerwatt.store.tables import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    render_as_batch=True,
)
context.run_migrations()
