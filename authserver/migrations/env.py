"""Run by Alembic, on the connection that `migrate` has locked."""

from alembic import context

from authserver.core.tables import Table

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=Table.metadata,
    render_as_batch=True,
    transactional_ddl=True,
)
context.run_migrations()
