"""What is said of each subset, when a table is split by a column and each subset is fitted."""

from mixcore.spec.jobs import JobError, Page, Reply
from mixcore.spec.result import ChainInfo, Result

MAX_SUBSETS = 100_000
LONGEST_VALUE = 256
"""In characters, of the text that names a subset."""

SubsetValue = int | float | str | None


class GroupError(JobError):
    field: str | None = None
    """For `invalid_input`: the request's field that the message is about."""


class GroupFit(Reply):
    """One subset's result, or else its error."""

    index: int
    """Pass it as `group` to the routes of a job's result."""
    value: SubsetValue
    """What the subset's rows have in the column `by`. Null is for the rows that have nothing."""
    rows: int
    seed: int
    """Fitting the subset's rows by themselves with this seed gives the same result."""
    error: GroupError | None = None
    result: Result | None = None
    chains: list[ChainInfo] | None = None


class GroupPage(Page):
    groups: list[GroupFit]
