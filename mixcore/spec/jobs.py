"""What the service says about jobs and their shards."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from mixcore.spec.request import FitSettings, Missing
from mixcore.spec.result import ChainInfo

JobStatus = Literal["queued", "running", "succeeded", "failed", "cancelled"]
ENDED: tuple[JobStatus, ...] = ("succeeded", "failed", "cancelled")


class Reply(BaseModel):
    """A reply may gain fields in a later release, so a reader ignores those it does not know."""

    model_config = ConfigDict(use_attribute_docstrings=True)


class JobData(Reply):
    """The data that a job fits. The values themselves are not sent back."""

    dataset: str | None
    columns: list[str]
    count_column: str | None
    missing: Missing
    intervals: bool = False
    error_columns: list[str] | None = None
    covariates: list[str] | None = None
    trials: str | None = None
    """Which of `columns` holds the trials."""
    exposure: str | None = None
    """Which of `columns` holds the exposure."""
    observations: int
    dropped: int
    by: str | None = None
    """The column that splits the rows into subsets. `observations` then counts the rows of all."""
    groups: int | None = None


class AcceptedRequest(FitSettings):
    """The request with every default filled in. With `data.by`, each subset has its own."""

    data: JobData
    labels: dict[str, str]


class JobError(Reply):
    code: Literal["invalid_input", "worker_lost", "time_limit", "internal"]
    message: str


class JobProgress(Reply):
    id: str
    status: JobStatus
    progress: float = Field(ge=0, le=1)
    """A rough share of the work that is done."""


class Job(JobProgress):
    error: JobError | None
    """Why the job failed."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    worker_seconds: float
    """The time that workers have spent on it, summed."""
    request: AcceptedRequest


class Page(Reply):
    next_page_token: str | None
    """Pass it as `page_token` for the next page. Null on the last."""


class JobPage(Page):
    jobs: list[Job]


class ShardInfo(Reply):
    stage: int
    stage_name: str
    index: int
    covers: dict[str, Any]
    """Which chains, rungs or strata the shard has."""
    status: Literal["queued", "running", "succeeded", "cancelled"]
    worker: str | None
    """The process that has it, or had it last, as `host:pid`."""
    attempts: int
    """0 before it starts; then 1, and one more each time it is taken up after a lost worker."""
    progress: float
    started_at: datetime | None
    finished_at: datetime | None
    worker_seconds: float


class ShardPage(Page):
    shards: list[ShardInfo]


class Chains(Reply):
    chains: list[ChainInfo]
