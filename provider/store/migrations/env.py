"""Alembic's entry point. `store.engine.database` hands it a connection in a transaction."""

from alembic import context

from provider.store.schema import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    render_as_batch=True,
    transactional_ddl=True,
)
with context.begin_transaction():
    context.run_migrations()
