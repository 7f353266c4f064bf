"""What a job keeps for good: its observations and its posterior, or those of each subset."""

from dataclasses import replace
from uuid import UUID

from sqlalchemy import Connection

from mixcore.data import Observations
from mixcore.data.observations import OtherColumns
from mixcore.data.subsets import Subsets
from mixcore.inference.engine import Posterior
from mixcore.interface.files.saved import decode_observations, encode_observations
from mixcore.jobs.blobs import JOB_BLOBS, Gone
from mixcore.runtime.packets import decode, encode

OBSERVATIONS = "observations"
OTHER_COLUMNS = "other columns"
"""The columns that are not fitted, if there are any. They go when the job succeeds."""
POSTERIOR = "posterior"
SUBSETS = "groups"
"""The data of a job with `by`. Its own name keeps an earlier release from making one fit of it."""
OF_SUBSET = "group "
"""Starts the name of what belongs to one subset's fit."""


def _name(part: str, subset: int | None) -> str:
    return part if subset is None else f"{OF_SUBSET}{subset} {part}"


def write_data(connection: Connection, job_id: UUID, data: Observations | Subsets) -> None:
    if isinstance(data, Subsets):
        JOB_BLOBS.write(connection, job_id, SUBSETS, encode(data.to_packet()))
    else:
        write_observations(connection, job_id, data)
        if data.others is not None:
            JOB_BLOBS.write(connection, job_id, OTHER_COLUMNS, encode(data.others._asdict()))


def read_to_fit(connection: Connection, job_id: UUID) -> Observations:
    """A job's observations with their other columns, as a worker needs them."""
    observations = read_observations(connection, job_id)
    try:
        others = OtherColumns(**decode(JOB_BLOBS.read(connection, job_id, OTHER_COLUMNS)))
    except Gone:
        return observations
    return replace(observations, others=others)


def read_subsets(connection: Connection, job_id: UUID) -> Subsets:
    return Subsets.from_packet(decode(JOB_BLOBS.read(connection, job_id, SUBSETS)))


def write_observations(
    connection: Connection, job_id: UUID, observations: Observations, subset: int | None = None
) -> None:
    content = encode_observations(observations)
    JOB_BLOBS.write(connection, job_id, _name(OBSERVATIONS, subset), content)


def read_observations(
    connection: Connection, job_id: UUID, subset: int | None = None
) -> Observations:
    return decode_observations(JOB_BLOBS.read(connection, job_id, _name(OBSERVATIONS, subset)))


def write_posterior(
    connection: Connection, job_id: UUID, posterior: Posterior, subset: int | None = None
) -> None:
    JOB_BLOBS.write(connection, job_id, _name(POSTERIOR, subset), encode(posterior.to_packet()))


def read_posterior(connection: Connection, job_id: UUID, subset: int | None = None) -> Posterior:
    content = JOB_BLOBS.read(connection, job_id, _name(POSTERIOR, subset))
    return Posterior.from_packet(decode(content))
