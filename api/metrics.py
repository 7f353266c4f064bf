"""Prometheus metrics: this process's requests, and the cluster's state as Postgres has it."""

from typing import get_args

from prometheus_client import CollectorRegistry, Gauge, Histogram, generate_latest
from sqlalchemy import Connection, func, select, text

from mixcore.jobs.presence import live_platforms, live_processes
from mixcore.jobs.settings import Settings
from mixcore.jobs.tables import jobs
from mixcore.spec.jobs import JobStatus

REQUEST_SECONDS = Histogram(
    "mixcore_request_seconds",
    "Time to the first byte of a reply.",
    ["method", "route", "status"],
    buckets=(0.005, 0.02, 0.1, 0.5, 2, 10, 60),
)

_SHARDS = text("""
    SELECT count(*) AS queued, coalesce(extract(epoch FROM now() - min(status_since)), 0) AS waited,
        (SELECT count(*) FROM shards WHERE status = 'running') AS running
    FROM shards WHERE status = 'queued'""")


def render_metrics(connection: Connection, settings: Settings) -> bytes:
    cluster = CollectorRegistry()

    def gauge(name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"mixcore_{name}", meaning, labels, registry=cluster)

    by_status = gauge("jobs", "Stored jobs.", "status")
    seconds = gauge("worker_seconds", "Worker time spent on the stored jobs.")
    lost = gauge("lost_leases", "Leases of the stored jobs that expired.")
    for status in get_args(JobStatus):
        by_status.labels(status)
    totals = func.count(), func.sum(jobs.c.worker_seconds), func.sum(jobs.c.lost_leases)
    for status, count, spent, expired in connection.execute(
        select(jobs.c.status, *totals).group_by(jobs.c.status)
    ):
        by_status.labels(status).set(count)
        seconds.inc(spent)
        lost.inc(expired)

    shards = connection.execute(_SHARDS).one()
    unfinished = gauge("shards", "Unfinished shards, planning included.", "status")
    unfinished.labels("queued").set(shards.queued)
    unfinished.labels("running").set(shards.running)
    gauge("longest_wait_seconds", "How long the oldest queued shard has waited.").set(shards.waited)
    gauge("worker_processes", "Processes of the live workers.").set(
        live_processes(connection, settings)
    )
    gauge("worker_platforms", "Sets of live workers that cannot share a job.").set(
        live_platforms(connection, settings)
    )
    return generate_latest(cluster) + generate_latest()
