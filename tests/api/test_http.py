"""What HTTP itself asks of the service."""

import httpx
import pytest

from tests.support.requests import galaxy_job


def test_wait_counts_on_any_prefer_line(service):
    lines = [("Prefer", 'note="a, wait=0"'), ("Prefer", "respond-async, wait=120")]
    reply = httpx.post(f"{service.url}/v1/jobs", json=galaxy_job(), headers=lines, timeout=130)
    assert reply.json()["status"] == "succeeded"


@pytest.mark.parametrize(
    ("path", "methods"),
    [
        ("/v1/jobs", "GET, HEAD, POST"),
        ("/v1/jobs/any", "DELETE, GET, HEAD"),
        ("/v1/jobs/any/cancel", "POST"),
        ("/v1/datasets", "GET, HEAD, POST"),
    ],
)
def test_a_405_names_every_method(service, path, methods):
    reply = httpx.put(service.url + path)
    assert (reply.status_code, reply.headers["Allow"]) == (405, methods)
