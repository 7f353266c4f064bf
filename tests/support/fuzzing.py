"""Runs Schemathesis as one user of a service on loopback."""

import subprocess
import sys
from pathlib import Path

from tests.support.requests import galaxy_job, job_by

CHECKS = (
    "not_a_server_error,status_code_conformance,content_type_conformance,"
    "response_headers_conformance,response_schema_conformance"
)

# Made-up ids would only ever meet 404, so each route gets a real one. The jobs that the fuzzer
# submits may run for long, so it is not sent to wait for those.
CONFIG = """
[parameters]
job_id = "{job}"
dataset_id = "{dataset}"
"header.prefer" = "wait=0"

[[operations]]
include-method = "DELETE"
parameters = {{ job_id = "{spare_job}", dataset_id = "{spare_dataset}" }}

[[operations]]
include-path-regex = "/(groups|chains|overview)$"
parameters = {{ job_id = "{grouped_job}" }}
"""


def fuzz(user, folder, *, examples, phases, seed=1):
    ids = {name: user.fit(galaxy_job())["id"] for name in ("job", "spare_job")}
    ids |= {name: user.upload(b"1\n2\n9\n")["id"] for name in ("dataset", "spare_dataset")}
    ids["grouped_job"] = user.fit(job_by(user))["id"]
    (folder / "schemathesis.toml").write_text(CONFIG.format(**ids))
    command = [
        *(Path(sys.executable).with_name("schemathesis"), "run", f"{user.url}/openapi.json"),
        *("--header", f"Authorization: Bearer {user.key}", "--checks", CHECKS),
        *("--phases", phases, "--max-examples", str(examples), "--seed", str(seed)),
        *("--request-timeout", "120", "--suppress-health-check", "all", "--no-color"),
    ]
    try:
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=1500)
    finally:
        for status in ("queued", "running"):
            for job in user.get("/v1/jobs", params={"status": status, "page_size": 1000})["jobs"]:
                user.cancel(job)
