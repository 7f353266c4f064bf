"""The service through PgBouncer, which gives each transaction whichever session is free."""

import os
import shutil
import socket
import tempfile
from pathlib import Path

import psycopg
import pytest

from tests.support.cluster import Cluster, free_port
from tests.support.parts import Parts, succeeded
from tests.support.requests import galaxy_job, library_result
from tests.support.standby import socket_folder

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ['PATH']}:/usr/sbin")
pytestmark = pytest.mark.skipif(PGBOUNCER is None, reason="needs pgbouncer")

# With a single session, whatever anybody sets is met by everybody else.
CONFIG = """
[databases]
postgres = host={sockets} port=5432 user=mixcore
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 1
"""
# A deferred trigger runs at the commit, and so sees the setting that the commit obeys.
WITNESS = """
    CREATE TABLE commits (what text, flush text);
    CREATE FUNCTION witness() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        INSERT INTO commits
        VALUES (TG_TABLE_NAME || ' ' || NEW.status, current_setting('synchronous_commit'));
        RETURN NULL;
    END $$;
    CREATE CONSTRAINT TRIGGER witness AFTER INSERT OR UPDATE OF finished_at ON jobs
        INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION witness();
    CREATE CONSTRAINT TRIGGER witness AFTER UPDATE OF lease_until ON shards
        INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION witness();"""
SESSION = """SELECT (SELECT count(*) FROM pg_settings WHERE source = 'session'
        AND name NOT IN ('application_name', 'client_encoding', 'TimeZone')),
    (SELECT count(*) FROM pg_prepared_statements), (SELECT count(*) FROM pg_listening_channels())"""


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.mark.slow
def test_accepted_jobs_are_durable_and_no_session_is_changed(tmp_path):
    library_result(galaxy_job())
    port = free_port()
    url = f"postgresql://mixcore@127.0.0.1:{port}/postgres"
    with (
        Cluster(tmp_path / "cluster", apis=0, workers=0) as cluster,
        Parts(tmp_path, cluster.settings | {"database_url": url}) as parts,
        tempfile.NamedTemporaryFile("w", dir="/tmp") as config,
    ):
        cluster.sql(WITNESS)
        sockets = socket_folder(cluster.postgres)
        Path(config.name).write_text(CONFIG.format(sockets=sockets, port=port))
        Path(config.name).chmod(0o644)
        user = {"user": "nobody"} if os.geteuid() == 0 else {}
        pooler = parts.start("pgbouncer", [PGBOUNCER, config.name], options=user)
        pooler.wait_until(lambda: listens(port))
        api, worker = parts.api(), parts.worker()
        parts.ready()
        user = api.caller()
        job = user.submit(galaxy_job(shards=4))
        # The driver would prepare a statement that it has run five times.
        for _ in range(8):
            assert user.result(job) == library_result(galaxy_job())
        with psycopg.connect(url, autocommit=True) as other:
            assert other.execute(SESSION).fetchone() == (0, 0, 0)
            # Another client of the pooler may be less careful.
            other.execute("SET synchronous_commit = off")
            succeeded(user, user.submit(galaxy_job()))
        assert set(cluster.sql("SELECT * FROM commits")) == {
            ("jobs queued", "on"),
            ("jobs succeeded", "on"),
            ("shards running", "off"),
            ("shards succeeded", "off"),
        }
        assert "Postgres is unavailable" not in api.log.read_text() + worker.log.read_text()
