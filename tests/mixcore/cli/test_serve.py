import signal
import socket
import stat
import subprocess
import sys
from uuid import UUID

import psutil
import pytest

from tests.support.cluster import family
from tests.support.leases import frozen_midway
from tests.support.requests import galaxy_job, library_result, long_job
from tests.support.service import Caller, Served, eventually, run_mixcore, skip_without_servers


def running(processes):
    def alive(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if alive(process)]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends children with their parent")
def test_serve_survives_sigkill_and_leaves_nothing_behind(tmp_path):
    home = tmp_path / "it's a long name, with spaces and ü" / ("x" * 100)
    home.parent.mkdir(mode=0o700)
    request = long_job(draws=12_000, chains=2)
    expected = library_result(request)
    with Served(home, "--example", slice_seconds=0.2, lease_seconds=300) as first:
        eventually(lambda: "Ctrl-C" in first.child.log.read_text())
        assert "weight" in first.child.log.read_text()
        assert "Another mixcore" in run_mixcore("serve", "--port", "0", home=home).stderr
        processes = family(first.child)
        listening = {
            connection.laddr
            for process in running(processes)
            if process.name() != "postgres" or process.ppid() == first.child.process.pid
            for connection in process.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        assert [f"http://{ip}:{port}" for ip, port in listening] == [first.url]
        old = first.fit(galaxy_job())
        # A kill between two slices would interrupt no attempt.
        job, _, lease = frozen_midway(first, first, request)
        (held,) = first.sql("SELECT stage, position FROM shards WHERE lease = :lease", lease=lease)
        first.child.process.kill()
        eventually(lambda: not running(processes))

    with Served(home, workers=1) as second:
        assert second.result(old) == library_result(galaxy_job())
        assert second.result(job) == expected
        again = "SELECT stage, position FROM shards WHERE attempts > 1 AND job_id = :job"
        assert held in second.sql(again, job=UUID(job["id"]))
        # The new service knew that every lease was void, and waited for none to run out.
        assert second.sql("SELECT sum(lost_leases) FROM jobs") == [(0,)]

        # The first key closes the service, and `local` owns what was made before.
        local = Caller(second.url, second.create_key("local"))
        assert second.client.get("/v1/jobs").status_code == 401
        assert local.status(old)["status"] == "succeeded"

        parts = psutil.Process(second.child.process.pid).children()
        next(part for part in parts if part.name() == "postgres").kill()
        eventually(lambda: "Postgres stopped" in second.child.log.read_text())
        eventually(lambda: local.client.get("/readyz").status_code == 200)
        assert local.result(local.submit(galaxy_job())) == library_result(galaxy_job())

        processes = family(second.child)
        second.child.process.send_signal(signal.SIGINT)
        assert second.child.process.wait(60) == 0
        assert not running(processes)
    assert stat.S_IMODE(home.parent.stat().st_mode) == 0o700


def test_without_keys_it_will_not_leave_loopback(tmp_path):
    skip_without_servers()
    # It stops before it listens, so nothing is ever reachable.
    refused = run_mixcore("serve", "--host", "0.0.0.0", "--port", "0", home=tmp_path)
    assert refused.returncode == 1
    assert "mixcore keys create" in refused.stderr
    assert run_mixcore("keys", "create", "ada", home=tmp_path).stdout.startswith("mx_")


def test_a_port_in_use_is_a_sentence(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        refused = run_mixcore("serve", "--port", str(taken.getsockname()[1]), home=tmp_path)
    assert refused.stderr.endswith("Choose another --port or --host.\n")


@pytest.mark.parametrize(
    ("command", "settings", "words"),
    [
        ("worker", {}, "MIXCORE_DATABASE_URL is not set"),
        ("api", {"lease_seconds": "soon"}, "MIXCORE_LEASE_SECONDS: Input should be a valid number"),
        ("migrate", {"database_url": "mysql://a:hunter2@b/c"}, "should look like postgresql://"),
    ],
)
def test_a_bad_setting_is_a_sentence(command, settings, words):
    refused = run_mixcore(command, **settings)
    assert (refused.returncode, len(refused.stderr.splitlines())) == (1, 1)
    assert words in refused.stderr
    assert "hunter2" not in refused.stderr


def test_help_loads_nothing_heavy():
    heavy = "{'numba', 'sqlalchemy', 'fastapi', 'celery', 'polars'}"
    check = f"import sys, mixcore.cli; print(sys.modules.keys() & {heavy})"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"
