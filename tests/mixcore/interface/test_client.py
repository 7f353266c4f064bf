import json
import socket
import subprocess
import sys

import httpx
import numpy as np
import pandas as pd
import polars as pl
import pytest

import mixcore
from mixcore.examples import GALAXIES

QUICK = {"components": 2, "method": {"name": "gibbs", "draws": 200}, "seed": 1}
ENDLESS = {"components": 3, "method": {"name": "gibbs", "chains": 1, "warmup": 10_000_000}}
SPREAD = np.random.default_rng(0).normal(size=2000)


@pytest.fixture
def client(service):
    with mixcore.Client(service.url) as client:
        yield client


def meddle(client, change):
    """Pass each real reply through `change`, as a faulty network would."""
    transport = client._link.http._transport
    send = transport.handle_request
    transport.handle_request = lambda request: change(request, send(request))


def test_the_client_loads_no_statistics():
    code = (
        "import sys; from mixcore import Client, Fit; print({'numba', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (GALAXIES, {}),
        ([1, None, 2, 8, 9], {"counts": [2, 1, 3, 0, 4], "missing": "drop"}),
        (
            pl.DataFrame({"id": [1, 2, None, 8, 9], "b": [5, 4, 3, 1, 2]}),
            {"counts": [2, 1, 3, 1, 4], "missing": "drop"},
        ),
        (b"Title\n\nsize;note\n1,5;a\n2;b\n9;c\n", {"read": {"header": True, "skip_rows": 2}}),
    ],
    ids=["list", "gaps and counts", "frame", "file"],
)
def test_a_service_gives_the_fit_that_the_library_does(service, client, data, options):
    before = service.get("/v1/datasets")
    there, here = client.fit(data, **QUICK, **options), mixcore.fit(data, **QUICK, **options)
    assert type(there) is type(here) is mixcore.Fit
    assert (there.result, there.chains, str(there)) == (here.result, here.chains, str(here))
    points = here.simulate(5, seed=2)
    np.testing.assert_array_equal(there.simulate(5, seed=2), points)
    assert there.predict(points) == here.predict(points)
    assert there.assignments() == here.assignments()
    without = here.assignments().model_copy(update={"partition": None})
    assert there.assignments(partition=False) == here.assignments(partition=False) == without
    assert there.to_arviz()["posterior"].identical(here.to_arviz()["posterior"])
    assert there._source.overview() == here._source.overview()
    assert service.get("/v1/datasets") == before


def test_long_data_and_long_predictions_are_sent_in_forms_that_fit(client, monkeypatch):
    for module in ("sending", "on_service"):
        monkeypatch.setattr(f"mixcore.interface.{module}.MOST_INLINE", 100)
    values = SPREAD
    options = {"components": 1, "method": {"name": "gibbs", "chains": 1, "draws": 10}, "seed": 1}
    there, here = client.fit(values, **options), mixcore.fit(values, **options)
    assert client.job(there.job_id).request.data.dataset is not None
    assert there.result == here.result
    assert there.predict(values).density == pytest.approx(here.predict(values).density)


def test_submit_now_and_collect_later(service, client):
    dataset = client.upload(b"a,b\n1,5.5\n2,6\n9,7\n")
    job = client.submit(dataset, columns="B", labels={"test": "later"}, **QUICK)
    client.delete(dataset)
    shares = []
    with mixcore.Client(service.url) as other:
        assert other.wait(job.id, progress=shares.append).result.provenance.data.columns == ["b"]
        assert [found.id for found in other.jobs("succeeded", {"test": "later"})] == [job.id]
    assert shares[-1] == 1
    client.delete(job)
    with pytest.raises(mixcore.ServiceError, match="no such job") as caught:
        client.job(job)
    assert caught.value.status == 404


def test_a_timeout_leaves_the_job_and_an_interrupt_cancels_it(client):
    job = client.submit(SPREAD, **ENDLESS)
    with pytest.raises(TimeoutError):
        client.wait(job, timeout=0.2)
    assert client.cancel(job).status == "cancelled"
    with pytest.raises(mixcore.ServiceError, match="was cancelled"):
        client.wait(job)

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        client.fit(SPREAD, labels={"test": "interrupt"}, progress=interrupt, **ENDLESS)
    assert [job.status for job in client.jobs(labels={"test": "interrupt"})] == ["cancelled"]


def test_lost_replies_are_retried_and_make_one_job(client):
    seen = []

    def lose_the_first_two(request, response):
        seen.append(request.url.path)
        if seen.count(request.url.path) > 2:
            return response
        response.close()
        if seen.count(request.url.path) == 1:
            raise httpx.ReadError("reset")
        return httpx.Response(503)

    meddle(client, lose_the_first_two)
    fit = client.fit(GALAXIES, labels={"test": "retry"}, **QUICK)
    assert seen.count("/v1/jobs") == 3
    assert [job.id for job in client.jobs(labels={"test": "retry"})] == [fit.job_id]


def test_fields_from_a_newer_service_are_ignored(client):
    def add_fields(request, response):
        if not request.url.path.endswith("/result"):
            return response
        result = json.loads(response.read())
        result["new"] = result["provenance"]["method"]["new"] = 1
        result["components"][0]["mean"]["new"] = 1
        return httpx.Response(200, json=result)

    meddle(client, add_fields)
    assert client.fit(GALAXIES, **QUICK).result == mixcore.fit(GALAXIES, **QUICK).result


def test_the_services_refusal_is_the_librarys_error(client):
    errors = []
    for fit in (client.fit, mixcore.fit):
        with pytest.raises(mixcore.InputError) as caught:
            fit([1, -2], family="exponential", **QUICK)
        errors.append((caught.value.field, caught.value.message))
    assert errors[0] == errors[1]
    assert errors[0][0] == "data.values[1]"


def test_an_absent_service_is_named():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(mixcore.ServiceError, match=f"cannot reach a service at {url}"):
            mixcore.Client(url, retry_seconds=0.2).fit([1, 2])


def test_reading_options_are_refused_for_a_data_set_that_is_already_read(client):
    dataset = client.upload(b"x\n1\n2\n4\n")
    with pytest.raises(mixcore.InputError, match="already read"):
        client.submit(dataset, read={"decimal": ","})


def test_a_job_downloads_as_the_file_that_the_library_saves(client, tmp_path):
    frame = pd.DataFrame({"size": GALAXIES[::4], "year": 2007 + np.arange(21) % 3})
    options = {"components": 2, "method": {"name": "gibbs", "draws": 20}, "seed": 1}
    here, there = mixcore.fit(frame, **options), client.fit(frame, **options)
    assert there.result.provenance.data.left_out == {"year": "year"}
    assert there.predict(frame[["year", "size"]]) == here.predict(frame)
    there.save_assignments(tmp_path / "rows.csv", beside=frame)
    assert pd.read_csv(tmp_path / "rows.csv")["cluster"].tolist() == here.assignments().cluster
    there.save(tmp_path / "saved")
    sent = httpx.get(f"{client.url}/v1/jobs/{there.job_id}/fit", trust_env=False)
    assert sent.content == (tmp_path / "saved").read_bytes()
    client.delete(there.job_id)
    loaded = mixcore.load(tmp_path / "saved")
    assert (loaded.result, loaded.predict(frame)) == (here.result, here.predict(frame))
    table = frame.assign(depth=5).to_csv(index=False).encode()
    with pytest.raises(mixcore.InputError, match=r"'depth' has one value .* with exclude$"):
        client.fit(table, columns=["size", "depth"])
    assert client.submit(table, exclude="Depth", **options).request.data.columns == ["size"]
    with pytest.raises(mixcore.InputError, match=r"^the file: row 2 .* set missing=\"drop\""):
        client.fit(b"a,b\n1.5,2\n3,\n4,5\n", missing="error")
