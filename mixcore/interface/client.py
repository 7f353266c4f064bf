"""The Python client. It loads none of the statistics."""

import contextlib
import math
import os
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self, Unpack

from mixcore.data.levels import Coding
from mixcore.display.progress import Progress, progress_bar
from mixcore.interface import arguments
from mixcore.interface.arguments import FitOptions
from mixcore.interface.each.fits import Fits, FrameValues
from mixcore.interface.each.splitting import FrameColumns, check_arguments, renamed
from mixcore.interface.fitted import FilePath, Fit
from mixcore.interface.on_service import OnService
from mixcore.interface.sending import named_for_earlier_service, values_request
from mixcore.interface.transport import Transport, job_path, path_of
from mixcore.spec.datasets import Dataset
from mixcore.spec.errors import InputError, ServiceError
from mixcore.spec.jobs import ENDED, Chains, Job, JobPage, JobStatus
from mixcore.spec.model import ModelSpec
from mixcore.spec.phrasing import PYTHON, errors_in
from mixcore.spec.request import FitSettings
from mixcore.spec.result import Result
from mixcore.spec.subsets import GroupFit, GroupPage
from mixcore.spec.tables import Reading, ReadOptions

DEFAULT_URL = "http://127.0.0.1:8000"
_RECONNECT_SECONDS = 0.5

Labels = Mapping[str, str] | None


class Client:
    """A service's client. `url` and `api_key` default to MIXCORE_URL and MIXCORE_API_KEY."""

    def __init__(
        self, url: str | None = None, api_key: str | None = None, *, retry_seconds: float = 60
    ) -> None:
        url = url or os.environ.get("MIXCORE_URL") or DEFAULT_URL
        self._link = Transport(url, api_key or os.environ.get("MIXCORE_API_KEY"), retry_seconds)
        self.url = self._link.url

    def fit(
        self,
        data: Any,
        *,
        labels: Labels = None,
        progress: Progress = None,
        **options: Unpack[FitOptions],
    ) -> Fit:
        """Like `mixcore.fit`, on the service. Interrupting it cancels the job."""
        with errors_in(PYTHON, data):
            job, reading = self._submit(data, labels, options)
        with self._cancelling(job):
            return self._collect(job, math.inf, progress, reading)

    def fit_each(
        self,
        data: Any,
        by: str,
        *,
        labels: Labels = None,
        progress: Progress = None,
        **options: Unpack[FitOptions],
    ) -> Fits:
        """Like `mixcore.fit_each`, as one job for all workers. Interrupting it cancels the job."""
        with errors_in(PYTHON, data):
            job, reading, values = self._submit_each(data, by, labels, options)
        with self._cancelling(job):
            fits = self._collect_each(job, math.inf, progress, reading, values)
        # A frame's column keeps its name, which the upload may have tidied.
        fits.by = by if values else fits.by
        return fits

    def submit(
        self,
        data: Any,
        *,
        by: str | None = None,
        labels: Labels = None,
        **options: Unpack[FitOptions],
    ) -> Job:
        """Queue a fit and return at once. `wait` collects it or, with `by`, `wait_each` does."""
        with errors_in(PYTHON, data):
            if by is not None:
                return self._submit_each(data, by, labels, options)[0]
            return self._submit(data, labels, options)[0]

    def wait(self, job: Job | str, timeout: float | None = None, progress: Progress = None) -> Fit:
        """A job's fit, once it has one. After `timeout` seconds, TimeoutError; the job goes on."""
        if (job := self.job(job)).request.data.by is not None:
            raise InputError("job", "it has a fit for each subset; collect it with wait_each")
        return self._collect(job, _deadline(timeout), progress, None)

    def wait_each(
        self, job: Job | str, timeout: float | None = None, progress: Progress = None
    ) -> Fits:
        """The fits of a job with `by`, once it has them. `timeout` is as for `wait`."""
        if (job := self.job(job)).request.data.by is None:
            raise InputError("job", "it has no subsets; collect it with wait")
        return self._collect_each(job, _deadline(timeout), progress, None, None)

    def job(self, job: Job | str) -> Job:
        """A job as it now stands."""
        return self._link.fetch(Job, "GET", job_path(job))

    def jobs(self, status: JobStatus | None = None, labels: Labels = None) -> Iterator[Job]:
        """Your jobs, newest first."""
        query: dict[str, Any] = {"label": [f"{k}={v}" for k, v in (labels or {}).items()]}
        if status:
            query["status"] = status
        while True:
            page = self._link.fetch(JobPage, "GET", "/v1/jobs", params=query)
            yield from page.jobs
            if page.next_page_token is None:
                return
            query["page_token"] = page.next_page_token

    def cancel(self, job: Job | str) -> Job:
        return self._link.fetch(Job, "POST", job_path(job, "cancel"))

    def upload(self, file: FilePath | bytes, **read: Any) -> Dataset:
        """Store a file on the service, to pass as `data` to any number of fits."""
        fields = arguments.validated(ReadOptions, read, "read").model_dump(exclude_none=True)
        with contextlib.ExitStack() as stack:
            if isinstance(file, bytes):
                part: tuple[str, Any] = ("data", file)
            else:
                try:
                    opened = stack.enter_context(Path(file).open("rb"))
                except OSError as error:
                    raise InputError("file", f"cannot read {file}: {error.strerror}") from None
                name = Path(file).name.encode(errors="replace").decode()
                part = (name, opened if opened.seekable() else opened.read())
            return self._link.fetch(
                Dataset, "POST", "/v1/datasets", data=fields, files={"file": part}, headers=_once()
            )

    def delete(self, thing: Job | Dataset | str) -> None:
        """Remove a data set, or a job with all that it stored. An id alone is a job's."""
        path = path_of("datasets", thing.id) if isinstance(thing, Dataset) else job_path(thing)
        self._link.send("DELETE", path)

    def close(self) -> None:
        self._link.http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _submit(self, data: Any, labels: Labels, options: FitOptions) -> tuple[Job, Reading | None]:
        settings = arguments.settings_of(options)
        with contextlib.ExitStack() as stack:
            if isinstance(data, Dataset) or arguments.is_file(data):
                return self._submit_file(stack, data, settings, labels, options)
            # It may be read twice, which a generator cannot be.
            data = list(data) if isinstance(data, Iterator) else data

            def describe(coding: Coding) -> tuple[dict[str, Any], ModelSpec]:
                source = arguments.source_of(data, options, coding)
                observations = source.observe(options.get("missing") or "model")
                intervals, upload = bool(options.get("intervals")), partial(self._lend, stack)
                sent = values_request(observations, source.table, intervals, upload)
                # Times of day travel as numbers, which do not tell their period.
                model = settings.model.model_copy(
                    update={"period": settings.model.period or observations.period}
                )
                model = observations.choice.applied(model) if observations.choice else model
                if "values" in sent and options.get("columns") is not None:
                    model.left_out = []
                return sent, model

            return self._post_chosen(settings, describe, labels, options), None

    def _submit_each(
        self, data: Any, by: str, labels: Labels, options: FitOptions
    ) -> tuple[Job, Reading | None, FrameValues | None]:
        settings = arguments.settings_of(options)
        check_arguments(by, options)
        with contextlib.ExitStack() as stack:
            if isinstance(data, Dataset) or arguments.is_file(data):
                return *self._submit_file(stack, data, settings, labels, options, by), None
            frame = FrameColumns.of(data, by, options)

            def describe(coding: Coding) -> tuple[dict[str, Any], ModelSpec]:
                # Imported here because it loads polars, which most callers never need.
                from mixcore.interface.files.tables import table_file

                columns, choices, choice = frame.to_send(coding)
                dataset = self._lend(stack, table_file(columns, "parquet"))
                choices = renamed(choices, dict(zip(columns, dataset.columns, strict=True)))
                return {"dataset": dataset.id, **choices}, choice.applied(settings.model)

            return self._post_chosen(settings, describe, labels, options), None, frame.values

    def _submit_file(
        self,
        stack: contextlib.ExitStack,
        data: Any,
        settings: FitSettings,
        labels: Labels,
        options: FitOptions,
        by: str | None = None,
    ) -> tuple[Job, Reading]:
        choices = arguments.table_choices(options) | ({"by": by} if by else {})
        dataset = self._as_dataset(stack, data, options)
        sent = {"dataset": dataset.id, **choices}
        try:
            return self._post(settings, sent, labels, options), dataset.reading
        except InputError as error:
            if not _is_unknown(error, "data.exclude"):
                raise
        sent = named_for_earlier_service(sent, dataset.reading, Coding.of(settings.model))
        return self._post(settings, sent, labels, options), dataset.reading

    def _post_chosen(
        self,
        settings: FitSettings,
        describe: Callable[[Coding], tuple[dict[str, Any], ModelSpec]],
        labels: Labels,
        options: FitOptions,
    ) -> Job:
        """Post values whose columns are chosen here. An earlier service gets all, as it used to."""
        coding = Coding.of(settings.model)
        sent, model = describe(coding)
        if settings.model.left_out == []:
            model.left_out = []
        try:
            return self._post(settings.model_copy(update={"model": model}), sent, labels, options)
        except InputError as error:
            if not _is_unknown(error, "model.left_out", "data.exclude"):
                raise
        sent, model = describe(coding.keeping_columns())
        model.left_out = None
        return self._post(settings.model_copy(update={"model": model}), sent, labels, options)

    def _post(
        self, settings: FitSettings, data: dict[str, Any], labels: Labels, options: FitOptions
    ) -> Job:
        data = data | ({"missing": missing} if (missing := options.get("missing")) else {})
        request = settings.model_dump(exclude_none=True)
        request |= {"data": data, "labels": dict(labels or {})}
        return self._link.fetch(Job, "POST", "/v1/jobs", json=request, headers=_once())

    def _as_dataset(self, stack: contextlib.ExitStack, data: Any, options: FitOptions) -> Dataset:
        if not isinstance(data, Dataset):
            return self._lend(stack, data, **dict(arguments.read_options(options)))
        if options.get("read"):
            raise InputError("read", "this data set is already read; pass these to upload")
        return data

    def _lend(self, stack: contextlib.ExitStack, file: Any, **read: Any) -> Dataset:
        """Upload for one job, which keeps its own copy."""
        dataset = self.upload(file, **read)

        @stack.callback
        def remove() -> None:
            with contextlib.suppress(ServiceError):
                self.delete(dataset)

        return dataset

    @contextlib.contextmanager
    def _cancelling(self, job: Job) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            with contextlib.suppress(ServiceError):
                self.cancel(job)
            raise

    def _await_success(self, job: Job, deadline: float, progress: Progress) -> None:
        with progress_bar(progress) as bar:
            while job.status not in ENDED:
                if time.monotonic() >= deadline:
                    raise TimeoutError(f"job {job.id} is still {job.status}")
                for event in self._link.events(job_path(job, "events"), deadline):
                    bar.advance(event["progress"], event["status"])
                job = self.job(job)
                if job.status not in ENDED and time.monotonic() < deadline:
                    time.sleep(_RECONNECT_SECONDS)
            if job.status != "succeeded":
                cause = f"failed: {job.error.message}" if job.error else "was cancelled"
                raise ServiceError(f"job {job.id} {cause}")
            bar.advance(1.0, job.status)

    def _collect(
        self, job: Job, deadline: float, progress: Progress, reading: Reading | None
    ) -> Fit:
        self._await_success(job, deadline, progress)
        result = self._link.fetch(Result, "GET", job_path(job, "result"))
        chains = self._link.fetch(Chains, "GET", job_path(job, "chains")).chains
        return Fit(result, chains, OnService(self._link, job.id, result), reading, job.id)

    def _collect_each(
        self,
        job: Job,
        deadline: float,
        progress: Progress,
        reading: Reading | None,
        values: FrameValues | None,
    ) -> Fits:
        self._await_success(job, deadline, progress)
        entries, query = list[GroupFit](), dict[str, str]()
        while True:
            page = self._link.fetch(GroupPage, "GET", job_path(job, "groups"), params=query)
            entries += page.groups
            if page.next_page_token is None:
                break
            query["page_token"] = page.next_page_token

        def source(index: int, result: Result) -> OnService:
            return OnService(self._link, job.id, result, index)

        by, seed = job.request.data.by, job.request.seed
        assert by is not None
        assert seed is not None
        return Fits(by, seed, entries, source, values, reading, job.id)


def _is_unknown(error: InputError, *fields: str) -> bool:
    """Whether a service refused one of some fields because it is newer than the service."""
    return error.field in fields and error.message.startswith("there is no such field")


def _deadline(timeout: float | None) -> float:
    return math.inf if timeout is None else time.monotonic() + timeout


def _once() -> dict[str, str]:
    """Headers with which a request makes one thing, however often it is retried."""
    return {"Idempotency-Key": uuid.uuid4().hex}
