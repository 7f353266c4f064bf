"""What a job keeps for good: its observations and its posterior."""

from uuid import UUID

from sqlalchemy import Connection

from mixcore.data import Observations
from mixcore.jobs.blobs import JOB_BLOBS
from mixcore.plans.engine import Posterior
from mixcore.plans.packets import decode, encode
from mixcore.saved import decode_observations, encode_observations

OBSERVATIONS = "observations"
POSTERIOR = "posterior"


def write_observations(connection: Connection, job_id: UUID, observations: Observations) -> None:
    JOB_BLOBS.write(connection, job_id, OBSERVATIONS, encode_observations(observations))


def read_observations(connection: Connection, job_id: UUID) -> Observations:
    return decode_observations(JOB_BLOBS.read(connection, job_id, OBSERVATIONS))


def write_posterior(connection: Connection, job_id: UUID, posterior: Posterior) -> None:
    JOB_BLOBS.write(connection, job_id, POSTERIOR, encode(posterior.to_packet()))


def read_posterior(connection: Connection, job_id: UUID) -> Posterior:
    return Posterior.from_packet(decode(JOB_BLOBS.read(connection, job_id, POSTERIOR)))
