"""What the service says about uploaded data sets."""

from datetime import datetime

from mixcore.spec.jobs import Page, Reply
from mixcore.spec.tables import Reading


class Dataset(Reply):
    id: str
    name: str | None
    """The uploaded file's name."""
    rows: int
    columns: list[str]
    reading: Reading
    """How the file was read, and what each column holds."""
    created_at: datetime


class DatasetPage(Page):
    datasets: list[Dataset]
