"""`mixcore keys`: API keys, kept in the configured database or else in the embedded one."""

import contextlib
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated

import typer

from mixcore.cli.platforms import require_unix
from mixcore.spec.errors import SetupError

if TYPE_CHECKING:
    from sqlalchemy import Connection

app = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)


@contextlib.contextmanager
def _transaction() -> Iterator["Connection"]:
    require_unix()
    from mixcore.cli.embedded.home import reachable_database
    from mixcore.jobs.settings import load_settings

    settings = load_settings()
    if settings.database_url is None:
        print(f"Using the embedded database in {settings.home}.", file=sys.stderr)
    with reachable_database(settings) as database, database.begin() as connection:
        yield connection


@app.command()
def create(
    owner: Annotated[str, typer.Argument(help="Whose jobs and data sets the key reaches.")],
) -> None:
    """Print a new key. From the first key on, the service asks every request for one."""
    from mixcore.jobs.keys import create_key

    with _transaction() as connection:
        key = create_key(connection, owner)
    print(f"A key for {owner}. It is stored hashed, so it cannot be shown again.", file=sys.stderr)
    print(key)


@app.command("list")
def show() -> None:
    """List the keys' ids and owners."""
    from mixcore.jobs.keys import list_keys

    with _transaction() as connection:
        rows = list_keys(connection)
    print(f"{'ID':<14}{'CREATED':<12}{'REVOKED':<12}OWNER")
    for key_id, owner, created_at, revoked_at in rows:
        revoked = str(revoked_at.date()) if revoked_at else "-"
        print(f"{key_id:<14}{created_at.date()!s:<12}{revoked:<12}{owner}")


@app.command()
def revoke(key: Annotated[str, typer.Argument(help="A key, or its id.")]) -> None:
    """Refuse a key from now on. Its owner's jobs stay."""
    from mixcore.jobs.keys import revoke_key

    with _transaction() as connection:
        if not revoke_key(connection, key):
            raise SetupError("There is no such key. `mixcore keys list` shows the ids.")
    print("Revoked.")
