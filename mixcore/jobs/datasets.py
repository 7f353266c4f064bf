"""Storing data sets. A job copies the columns that it fits, so it outlives its data set."""

from uuid import UUID, uuid4

from sqlalchemy import Connection, delete, insert, select

from mixcore.data import Table
from mixcore.jobs.blobs import DATASET_BLOBS
from mixcore.jobs.queries import newest_first
from mixcore.jobs.tables import AnyRow, datasets
from mixcore.spec.datasets import Dataset, DatasetPage
from mixcore.spec.validation import parse_known

_PARQUET = "parquet"


def _dataset(row: AnyRow) -> Dataset:
    return parse_known(
        Dataset, {"id": str(row.id), "created_at": row.created_at, **row.description}
    )


def store_dataset(connection: Connection, owner_id: int, name: str | None, table: Table) -> Dataset:
    content = table.to_parquet()
    description = {
        "name": name,
        "rows": table.rows,
        "columns": table.columns,
        "reading": table.reading.model_dump(mode="json"),
    }
    row = connection.execute(
        insert(datasets).returning(datasets),
        {"id": uuid4(), "owner_id": owner_id, "description": description},
    ).one()
    DATASET_BLOBS.write(connection, row.id, _PARQUET, content)
    return _dataset(row)


def find_dataset(connection: Connection, owner_id: int, dataset_id: UUID) -> Dataset | None:
    row = connection.execute(
        select(datasets).where(datasets.c.id == dataset_id, datasets.c.owner_id == owner_id)
    ).first()
    return _dataset(row) if row else None


def list_datasets(
    connection: Connection, owner_id: int, size: int = 50, token: str | None = None
) -> DatasetPage:
    query = select(datasets).where(datasets.c.owner_id == owner_id)
    rows, following = newest_first(connection, datasets, query, size, token)
    return DatasetPage(datasets=[_dataset(row) for row in rows], next_page_token=following)


def load_table(connection: Connection, dataset_id: UUID) -> Table:
    return Table.from_parquet(DATASET_BLOBS.read(connection, dataset_id, _PARQUET))


def remove_dataset(connection: Connection, dataset_id: UUID) -> None:
    connection.execute(delete(datasets).where(datasets.c.id == dataset_id))
