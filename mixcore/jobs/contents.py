"""What a job keeps for good: its observations and its posterior, or those of each of its groups."""

from uuid import UUID

from sqlalchemy import Connection

from mixcore.data import Observations
from mixcore.data.subsets import Groups
from mixcore.inference.engine import Posterior
from mixcore.interface.files.saved import decode_observations, encode_observations
from mixcore.jobs.blobs import JOB_BLOBS
from mixcore.runtime.packets import decode, encode

OBSERVATIONS = "observations"
POSTERIOR = "posterior"
GROUPS = "groups"
"""The data of a job with `by`. A release that knows no groups cannot fit them as one by mistake."""
OF_GROUP = "group "
"""Starts the name of what belongs to one group's fit."""


def _name(part: str, group: int | None) -> str:
    return part if group is None else f"{OF_GROUP}{group} {part}"


def write_data(connection: Connection, job_id: UUID, data: Observations | Groups) -> None:
    if isinstance(data, Groups):
        JOB_BLOBS.write(connection, job_id, GROUPS, encode(data.to_packet()))
    else:
        write_observations(connection, job_id, data)


def read_groups(connection: Connection, job_id: UUID) -> Groups:
    return Groups.from_packet(decode(JOB_BLOBS.read(connection, job_id, GROUPS)))


def write_observations(
    connection: Connection, job_id: UUID, observations: Observations, group: int | None = None
) -> None:
    content = encode_observations(observations)
    JOB_BLOBS.write(connection, job_id, _name(OBSERVATIONS, group), content)


def read_observations(
    connection: Connection, job_id: UUID, group: int | None = None
) -> Observations:
    return decode_observations(JOB_BLOBS.read(connection, job_id, _name(OBSERVATIONS, group)))


def write_posterior(
    connection: Connection, job_id: UUID, posterior: Posterior, group: int | None = None
) -> None:
    JOB_BLOBS.write(connection, job_id, _name(POSTERIOR, group), encode(posterior.to_packet()))


def read_posterior(connection: Connection, job_id: UUID, group: int | None = None) -> Posterior:
    content = JOB_BLOBS.read(connection, job_id, _name(POSTERIOR, group))
    return Posterior.from_packet(decode(content))
