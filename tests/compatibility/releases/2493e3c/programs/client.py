"""Every documented method and option of `Client`."""

import os

from fitting import use_fit, use_groups
from samples import CHOICES, ENDLESS, FRAME, QUICK, READ, VALUES, finish, raised, see, write_files

import mixcore


def use_jobs(client):
    dataset = see("upload", client.upload(file="table.csv", **READ))
    job = client.submit(data=dataset, labels={"team": "a"}, **CHOICES, **QUICK)
    assert client.wait(job=job, timeout=300, progress=False).job_id == job.id
    see("job", client.job(job=job.id))
    client.fit(VALUES, labels={"team": "b"}, **QUICK)
    assert [each.id for each in client.jobs(status="succeeded", labels={"team": "a"})] == [job.id]
    # Each earlier job's request is read too, whatever its model.
    assert len(list(client.jobs())) > 50
    endless = client.submit(VALUES, **ENDLESS)
    raised(TimeoutError, client.wait, endless, timeout=0.05)
    assert client.cancel(job=endless).status == "cancelled"
    assert raised(mixcore.ServiceError, client.wait, endless).status is None
    client.delete(dataset)
    client.delete(job)
    assert raised(mixcore.ServiceError, client.job, job).status == 404


def use_jobs_with_groups(client):
    options = {"by": "site", "columns": ["size"], "labels": {"team": "c"}, **QUICK}
    use_groups("groups", lambda: client.fit_each(data=FRAME, progress=False, **options))
    job = client.submit("frame.csv", **options)
    use_groups("awaited groups", lambda: client.wait_each(job=job, timeout=300, progress=False))
    see("job with groups", client.job(job))


write_files()
with mixcore.Client() as from_environment:
    use_fit(from_environment)
url, key = os.environ.pop("MIXCORE_URL"), os.environ.pop("MIXCORE_API_KEY")
explicit = mixcore.Client(url=url, api_key=key, retry_seconds=30)
assert explicit.url == url
use_jobs(explicit)
use_jobs_with_groups(explicit)
explicit.close()
finish()
