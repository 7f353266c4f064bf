"""Postgres turns read-only, or hands over to a standby, under running APIs and workers."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from mixcore.cli.embedded.home import Home
from tests.support.cluster import Cluster
from tests.support.parts import Parts, logged, succeeded
from tests.support.requests import galaxy_job, library_result
from tests.support.service import eventually
from tests.support.standby import (
    administer,
    configure,
    copy_of,
    make_synchronous,
    promote,
    socket_folder,
)


@pytest.fixture
def cluster(tmp_path):
    library_result(galaxy_job())
    with Cluster(tmp_path / "primary", apis=0, workers=0) as cluster:
        yield cluster


def accepted(user):
    reply = user.client.post("/v1/jobs", json=galaxy_job())
    assert reply.status_code in (202, 503), reply.text
    return reply.status_code == 202 and reply.json()


def causes(part):
    return " ".join(entry["cause"] for entry in logged(part, "Postgres is unavailable"))


@pytest.mark.slow
def test_connections_made_while_postgres_was_read_only_are_dropped(cluster, tmp_path):
    # As a pooler may, this URL keeps libpq from refusing a read-only server by itself.
    url = f"{cluster.postgres.url}&target_session_attrs=any"
    with Parts(tmp_path, cluster.settings | {"database_url": url}) as parts:
        api, worker = parts.api(), parts.worker()
        parts.ready()
        user = api.caller()
        # A session keeps this setting for life, as it would keep a demoted server.
        administer(
            cluster.postgres,
            "ALTER DATABASE postgres SET default_transaction_read_only = on",
            """SELECT pg_terminate_backend(pid, 10000) FROM pg_stat_activity
            WHERE application_name = 'mixcore'""",
        )
        assert not accepted(user)
        assert user.client.get("/acceptz").status_code != 200
        eventually(lambda: "read-only" in causes(worker), 20)
        administer(
            cluster.postgres,
            "SET default_transaction_read_only = off",
            "ALTER DATABASE postgres RESET default_transaction_read_only",
        )
        job = eventually(lambda: accepted(user), 20, pause=0.1)
        assert succeeded(user, job) == library_result(galaxy_job())
        assert "read-only" in causes(api)


@pytest.mark.slow
def test_everything_moves_to_a_promoted_standby_though_the_old_server_answers(cluster, tmp_path):
    with contextlib.closing(Home(tmp_path / "standby")) as home:
        standby = copy_of(cluster.postgres, home)
        standby.start()
        make_synchronous(cluster.postgres)
        # The standby is named first, so it has to be passed over.
        url = cluster.postgres.url.replace("host=", f"host={socket_folder(standby)},")
        with (
            ThreadPoolExecutor(1) as thread,
            Parts(tmp_path, cluster.settings | {"database_url": url}) as parts,
        ):
            api = parts.api()
            parts.ready()
            user = api.caller()
            before = user.submit(galaxy_job())
            with user.client.stream("GET", f"/v1/jobs/{before['id']}/events", timeout=60) as events:
                configure(cluster.postgres, "default_transaction_read_only", "on")
                promote(standby)
                parts.worker()
                heard = thread.submit(events.read)
                after = eventually(lambda: accepted(user), pause=0.1)
                assert b"event: done" in heard.result(120)
            for job in (before, after):
                assert succeeded(user, job) == library_result(galaxy_job())
            assert administer(cluster.postgres, "SELECT status FROM jobs") == [("queued",)]
