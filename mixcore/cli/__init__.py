"""The `mixcore` command. Each command imports what it needs when it runs, to keep --help quick."""

import atexit
import gc
import io
import sys

import typer

from mixcore.cli import cluster, fit, jobs, keys, predict, serve
from mixcore.spec.errors import InputError, ServiceError, SetupError

app = typer.Typer(
    help="Bayesian mixture models, as a library and as a service.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.command()(fit.fit)
app.command()(predict.predict)
app.command()(serve.serve)
app.command()(cluster.api)
app.command()(cluster.worker)
app.command()(cluster.migrate)
app.command("compile")(cluster.compile_kernels)
app.add_typer(jobs.app, name="jobs")
app.add_typer(keys.app, name="keys")


def main() -> None:
    # Imports make many objects that last, and sweeping them, on the way and at exit, frees nothing.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A user's text may have characters that the locale lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="mixcore")
    except (InputError, ServiceError, SetupError, OSError) as error:
        from mixcore.display.wording import printable

        # A setup error may quote a server's log, over several lines.
        sys.exit(f"mixcore: {error if isinstance(error, SetupError) else printable(str(error))}")
