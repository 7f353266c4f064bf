"""Schemathesis against a service of its own on loopback, for longer than the tests run it.

.venv/bin/python -m benchmarks.fuzz [--examples 200]
"""

import tempfile
from pathlib import Path

import typer

from tests.support.cluster import Cluster
from tests.support.fuzzing import fuzz


def main(examples: int = 200, seed: int = 1):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # The fuzzer's jobs run too, each for a moment, in case one should meet a fault.
        with Cluster(folder / "cluster", max_job_seconds=30) as cluster:
            user = cluster.caller("fuzzer")
            phases = "examples,coverage,fuzzing"
            report = fuzz(user, folder, examples=examples, phases=phases, seed=seed)
            faults = [line for line in cluster.logs().splitlines() if '"trace"' in line]
            jobs = dict(cluster.sql("SELECT status, count(*) FROM jobs GROUP BY status"))
    print(report.stdout, f"Jobs: {jobs}", *faults, sep="\n")
    raise typer.Exit(1 if report.returncode or faults else 0)


if __name__ == "__main__":
    typer.run(main)
