"""The jobs that a process has lately worked on, kept ready in memory."""

from dataclasses import dataclass
from uuid import UUID

from sqlalchemy import Connection, select

from mixcore.data import Observations
from mixcore.data.subsets import Subsets
from mixcore.inference.engine import Planner, Problem, estimated_bytes, resolve
from mixcore.interface.each.fitting import Batch
from mixcore.jobs.blobs import Gone
from mixcore.jobs.contents import read_subsets, read_to_fit
from mixcore.jobs.tables import jobs
from mixcore.spec.request import FitSettings

_SPARE_JOBS = 8
_SPARE_BYTES = 1024 * 2**20


@dataclass
class Prepared:
    problem: Problem | Batch
    size: int
    planner: Planner | None = None


def read_job(connection: Connection, job_id: UUID) -> tuple[FitSettings, Observations | Subsets]:
    request = connection.scalar(select(jobs.c.request).where(jobs.c.id == job_id))
    if request is None:
        raise Gone("job")
    settings = {name: request[name] for name in FitSettings.model_fields if name in request}
    read = read_to_fit if request["data"].get("by") is None else read_subsets
    return FitSettings.model_validate(settings), read(connection, job_id)


class PreparedJobs:
    def __init__(self) -> None:
        self._kept: dict[UUID, Prepared] = {}

    def get(self, job_id: UUID) -> Prepared | None:
        if prepared := self._kept.pop(job_id, None):
            self._kept[job_id] = prepared
        return prepared

    def add(self, job_id: UUID, settings: FitSettings, data: Observations | Subsets) -> Prepared:
        if isinstance(data, Subsets):
            size = data.nbytes
        else:
            # An older release may have accepted it, and left out defaults that it did not know.
            settings = resolve(settings, data)
            size = estimated_bytes(settings, data)
        while self._kept and (
            len(self._kept) > _SPARE_JOBS
            or size + sum(kept.size for kept in self._kept.values()) > _SPARE_BYTES
        ):
            self.drop(next(iter(self._kept)))
        problem = Batch(data, settings) if isinstance(data, Subsets) else Problem(data, settings)
        self._kept[job_id] = Prepared(problem, size)
        return self._kept[job_id]

    def drop(self, job_id: UUID) -> None:
        self._kept.pop(job_id, None)

    def drop_ended(self, connection: Connection) -> None:
        unfinished = select(jobs.c.id).where(
            jobs.c.id.in_(self._kept), jobs.c.finished_at.is_(None)
        )
        for job_id in self._kept.keys() - connection.scalars(unfinished).all():
            self.drop(job_id)
