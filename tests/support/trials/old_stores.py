"""A stored trial as an earlier release would have left it on PostgreSQL, or in a backup."""

import shutil
import sqlite3
from contextlib import closing

from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData, create_engine, func, select

from provider.settings.editing import with_store_url
from provider.store.engine.database import MIGRATIONS, resolved


def put_on_postgresql(folder, version, url):
    """Move a trial that has not been opened yet, without bringing it up to date."""
    engine = create_engine(resolved(url, folder))
    old = create_engine(f"sqlite:///{folder / 'hubbub.db'}")
    with old.connect() as source, engine.begin() as target:
        config = Config(attributes={"connection": target})
        config.set_main_option("script_location", str(MIGRATIONS))
        command.upgrade(config, version)
        tables = MetaData()
        tables.reflect(target, only=lambda name, _: name != "alembic_version")
        for table in tables.sorted_tables:
            target.execute(table.delete())
            target.execute(table.insert(), [row._asdict() for row in source.execute(select(table))])
            if (column := table.autoincrement_column) is not None:
                sequence = func.pg_get_serial_sequence(table.name, column.name)
                target.execute(select(func.setval(sequence, func.max(column))))
    old.dispose()
    engine.dispose()
    (folder / "hubbub.db").unlink()
    settings = folder / "hubbub.toml"
    settings.write_text(with_store_url(settings.read_bytes(), url))


def old_backup(folder, path):
    """Of a trial that has not been opened yet: its store, and a table of its files."""
    shutil.copyfile(folder / "hubbub.db", path)
    files = [(name, (folder / name).read_bytes()) for name in ("hubbub.toml", "secrets/key")]
    with closing(sqlite3.connect(path)) as backup, backup:
        backup.execute("CREATE TABLE backup_files (path TEXT PRIMARY KEY, data BLOB)")
        backup.executemany("INSERT INTO backup_files VALUES (?, ?)", files)
