"""Bringing the database's schema up to date, and checking that it is."""

import time
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from psycopg import errors
from sqlalchemy import Connection, Engine, func, inspect, select
from sqlalchemy.exc import DBAPIError, OperationalError

from mixcore.jobs.servers.database import reason
from mixcore.jobs.tables import VERSION_TABLE
from mixcore.spec.errors import SetupError

_MIGRATION_LOCK = 0x6D6978636F7265
_BUSY_SECONDS = 60
_FIRST_TABLES = ("shards", "job_chunks", "dataset_chunks")


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("mixcore_migrations")).replace("%", "%%"))
    return config


def _noted_revision(connection: Connection) -> str | None:
    context = MigrationContext.configure(connection, opts={"version_table": VERSION_TABLE})
    return context.get_current_revision()


def _is_behind(revision: str | None) -> bool:
    scripts = ScriptDirectory.from_config(_config())
    known = {None, *(script.revision for script in scripts.walk_revisions())}
    return revision in known - {scripts.get_current_head()}


def migrate(database: Engine) -> bool:
    """Upgrade in one transaction, one process at a time. False if there was nothing to do."""
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            with database.begin() as connection:
                return _upgrade(connection)
        except DBAPIError as error:
            busy = isinstance(error.orig, errors.LockNotAvailable | errors.DeadlockDetected)
            if busy and time.monotonic() < deadline:
                time.sleep(0.5)
                continue
            cure = ""
            if busy:
                cure = ". A long transaction, such as a backup, holds a table; try again after it."
            elif isinstance(error.orig, errors.DuplicateTable):
                cure = ". Another application has that name; give mixcore a schema of its own."
            raise SetupError(f"Postgres refused the migration: {reason(error)}{cure}") from None


def _upgrade(connection: Connection) -> bool:
    connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
    revision = _noted_revision(connection)
    if not _is_behind(revision):
        return False
    config = _config()
    config.attributes["connection"] = connection
    # The first release used Alembic's usual table. Its "0001" there could be anybody's, so that
    # release is known by its tables. The row stays, since its processes look for it as they start.
    if revision is None and all(map(inspect(connection).has_table, _FIRST_TABLES)):
        revision = "0001"
        command.stamp(config, revision)
    if revision is not None:
        # The service may be running, and all of it would queue behind a migration that waits.
        connection.exec_driver_sql("SET LOCAL lock_timeout = '500ms'")
    command.upgrade(config, "head")
    return True


def require_migrated(database: Engine) -> None:
    """Refuse an outdated schema. A later release's will do, since migrations only add."""
    with database.connect() as connection:
        if _is_behind(_noted_revision(connection)):
            raise SetupError("The database's tables are missing or old. Run `mixcore migrate`.")


def await_database(database: Engine, seconds: float = 10) -> None:
    deadline = time.monotonic() + seconds
    while True:
        try:
            with database.connect():
                return
        except OperationalError as error:
            if time.monotonic() > deadline:
                raise SetupError(f"Postgres cannot be reached: {reason(error)}") from None
            time.sleep(0.05)
