"""What is said of each group, when a table is split by a column and each group is fitted."""

from mixcore.spec.jobs import JobError, Page, Reply
from mixcore.spec.result import ChainInfo, Result

MAX_GROUPS = 100_000
LONGEST_VALUE = 256
"""In characters, of the text that names a group."""

GroupValue = int | float | str | None


class GroupError(JobError):
    field: str | None = None
    """For `invalid_input`: the request's field that the message is about."""


class GroupFit(Reply):
    """One group's result, or else its error."""

    index: int
    """Pass it as `group` to the routes of a job's result."""
    value: GroupValue
    """What the group's rows have in the column `by`. Null is for the rows that have nothing."""
    rows: int
    seed: int
    """Fitting the group's rows by themselves with this seed gives the same result."""
    error: GroupError | None = None
    result: Result | None = None
    chains: list[ChainInfo] | None = None


class GroupPage(Page):
    groups: list[GroupFit]
