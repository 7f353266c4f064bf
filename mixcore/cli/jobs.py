"""`mixcore jobs`: a service's jobs."""

import json
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mixcore.cli import each
from mixcore.cli.outputs import (
    AssignmentsFile,
    DrawsFile,
    Json,
    ReportFile,
    SavedFile,
    check_outputs,
    save,
)
from mixcore.spec.errors import InputError

if TYPE_CHECKING:
    from mixcore.interface.client import Client

app = typer.Typer(help="List, show, cancel and download a service's jobs.", no_args_is_help=True)

JobId = Annotated[str, typer.Argument(metavar="ID", help="The job's id.")]
Url = Annotated[
    str | None,
    typer.Option(envvar="MIXCORE_URL", help="The service; by default the one on this machine."),
]


def _client(url: str | None) -> "Client":
    from mixcore.interface.client import Client

    return Client(url)


@app.command("list")
def list_jobs(
    status: Annotated[
        str | None, typer.Option(help="queued, running, succeeded, failed or cancelled.")
    ] = None,
    label: Annotated[list[str] | None, typer.Option(help="name=value; all must match.")] = None,
    limit: Annotated[int, typer.Option(min=1, help="How many at most.")] = 20,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """List jobs, newest first."""
    from mixcore.display.tables import jobs_table
    from mixcore.display.text import grid_text

    if any("=" not in pair for pair in label or []):
        raise InputError("--label", "write it as name=value")
    unchecked: Any = status
    labels = dict(pair.split("=", 1) for pair in label or [])
    jobs = list(islice(_client(url).jobs(unchecked, labels), limit))
    if as_json:
        print(json.dumps([job.model_dump(mode="json") for job in jobs]))
    else:
        print(grid_text(jobs_table(jobs)) if jobs else "No jobs.")


@app.command()
def show(
    job_id: JobId,
    wait: Annotated[bool, typer.Option("--wait", help="First wait for it to end.")] = False,
    url: Url = None,
    as_json: Json = False,
) -> None:
    """Show a job, and its fit if it has one."""
    from mixcore.display.tables import jobs_table
    from mixcore.display.text import grid_text, wrapped

    client = _client(url)
    split = client.job(job_id).request.data.by is not None
    try:
        if wait and split:
            each.quietly(lambda: client.wait_each(job_id))
        elif wait:
            client.wait(job_id)
    finally:
        # A script gets the job even when it failed; the exit code and the error still say so.
        if as_json:
            print(client.job(job_id).model_dump_json(ensure_ascii=True))
    if as_json:
        return
    job = client.job(job_id)
    print(grid_text(jobs_table([job])))
    if job.error:
        print(f"\n{wrapped(job.error.message)}")
    if job.status == "succeeded" and split:
        print()
        each.show(each.quietly(lambda: client.wait_each(job, progress=False)), as_json=False)
    elif job.status == "succeeded":
        print(f"\n{client.wait(job, progress=False)}")


@app.command()
def cancel(job_id: JobId, url: Url = None) -> None:
    """Stop a job."""
    _client(url).cancel(job_id)
    print("Cancelled.")


@app.command()
def delete(job_id: JobId, url: Url = None) -> None:
    """Remove a job with its data, result and draws."""
    _client(url).delete(job_id)
    print("Deleted.")


@app.command()
def download(
    job_id: JobId,
    saved: SavedFile = None,
    report: ReportFile = None,
    draws: DrawsFile = None,
    assignments: AssignmentsFile = None,
    table: each.TableFile = None,
    url: Url = None,
) -> None:
    """Wait for a job and write its files. With none named, print its result as JSON."""
    outputs = {"--save": saved, "--report": report, "--draws": draws, "--assignments": assignments}
    check_outputs(outputs | {"--table": table})
    client = _client(url)
    by = client.job(job_id).request.data.by
    each.check_flags(by, table, outputs)
    if by is not None:
        each.show(each.quietly(lambda: client.wait_each(job_id)), as_json=not table, table=table)
        return
    fitted = client.wait(job_id)
    save(fitted, outputs)
    if not any(outputs.values()):
        print(fitted.result.model_dump_json(ensure_ascii=True))
