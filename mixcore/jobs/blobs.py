"""Long byte strings, stored as compressed chunks that go when their job or data set does."""

import io
from dataclasses import dataclass
from uuid import UUID

import zstandard
from sqlalchemy import Connection, Table, delete, insert, select

from mixcore.jobs import tables

CHUNK_BYTES = 4 * 2**20


def compress(content: bytes | memoryview) -> bytes:
    return zstandard.ZstdCompressor(level=1, write_checksum=True).compress(content)


def decompress(content: bytes) -> bytes:
    return zstandard.decompress(content)


class Gone(LookupError):
    """What was asked for has been deleted, or was never there."""


@dataclass(frozen=True)
class BlobStore:
    table: Table
    parent: str

    def write(self, connection: Connection, parent: UUID, name: str, content: bytes) -> None:
        view = memoryview(content)
        for position, start in enumerate(range(0, len(view), CHUNK_BYTES)):
            chunk = compress(view[start : start + CHUNK_BYTES])
            row = {self.parent: parent, "name": name, "position": position, "content": chunk}
            connection.execute(insert(self.table), row)

    def read(self, connection: Connection, parent: UUID, name: str) -> bytes:
        """Read a chunk at a time, so that no more than one copy of the whole is in memory."""
        columns = self.table.c
        named = (columns[self.parent] == parent) & (columns.name == name)
        positions = connection.scalars(select(columns.position).where(named)).all()
        if not positions:
            raise Gone(name)
        whole = io.BytesIO()
        for position in sorted(positions):
            chunk = connection.scalar(
                select(columns.content).where(named, columns.position == position)
            )
            if chunk is None:
                raise Gone(name)
            whole.write(decompress(chunk))
        return whole.getvalue()

    def remove(self, connection: Connection, parent: UUID, name: str) -> None:
        columns = self.table.c
        connection.execute(
            delete(self.table).where(columns[self.parent] == parent, columns.name == name)
        )


JOB_BLOBS = BlobStore(tables.job_chunks, "job_id")
DATASET_BLOBS = BlobStore(tables.dataset_chunks, "dataset_id")
