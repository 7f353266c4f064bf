"""Every documented command and flag that reaches a service."""

import os
from unittest import mock

from samples import ENDLESS, QUICK, VALUES, finish, write_files
from shell import OUTPUTS, header, run, see_json, take, take_outputs, use_fit

import mixcore

URL = os.environ.pop("MIXCORE_URL")
AT = f"--url {URL}"
client = mixcore.Client(URL)


def use_a_finished_job():
    job = client.submit(VALUES, labels={"team": "a"}, **QUICK).id
    assert see_json("show", f"jobs show {job} --wait --json {AT}")["status"] == "succeeded"
    assert "succeeded" in run(f"jobs show {job} {AT}")
    listed = see_json("list", f"jobs list --status succeeded --label team=a --limit 5 --json {AT}")
    assert [each["id"] for each in listed] == [job]
    see_json("download", f"jobs download {job} {AT}")
    run(f"jobs download {job} {OUTPUTS} {AT}")
    take_outputs()


def use_a_job_with_groups():
    job = client.submit("frame.csv", by="site", columns=["size"], **QUICK).id
    assert "north" in run(f"jobs show {job} --wait {AT}")
    see_json("downloaded groups", f"jobs download {job} {AT}")
    run(f"jobs download {job} --table groups.csv {AT}")
    assert header(take("groups.csv"))[0] == "site"


def use_an_endless_job():
    job = client.submit(VALUES, **ENDLESS).id
    run(f"jobs cancel {job} {AT}")
    with mock.patch.dict(os.environ, MIXCORE_URL=URL):
        assert "cancelled" in run("jobs list")
    run(f"jobs delete {job} {AT}")
    run(f"jobs show {job} {AT}", status=1)


write_files()
use_fit(f"fit {AT}")
use_a_finished_job()
use_a_job_with_groups()
use_an_endless_job()
finish()
