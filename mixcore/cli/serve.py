"""`mixcore serve`: the whole service on one machine."""

from typing import Annotated

import typer

from mixcore.cli.cluster import Processes
from mixcore.cli.listening import DEFAULT_HOST, DEFAULT_PORT, Host, Port, bind
from mixcore.cli.platforms import require_unix
from mixcore.runtime.cores import usable_cores


def serve(
    host: Host = DEFAULT_HOST,
    port: Port = DEFAULT_PORT,
    workers: Processes = None,
    example: Annotated[
        bool, typer.Option("--example", help="Fit the galaxy data over HTTP once it is up.")
    ] = False,
) -> None:
    """Run the API and workers, with a Postgres and a broker of its own unless they are set."""
    require_unix()
    from mixcore.cli.embedded.supervisor import supervise
    from mixcore.cli.example import show_example
    from mixcore.jobs.settings import load_settings

    settings = load_settings()

    def announce(url: str) -> None:
        print(f"mixcore is serving at {url}", flush=True)
        if example:
            show_example(url)
        print(f"API reference: {url}/docs", flush=True)
        print(f"Data and logs: {settings.home}", flush=True)
        print("Ctrl-C stops it.", flush=True)

    supervise(settings, bind(host, port), workers or usable_cores(), announce)
