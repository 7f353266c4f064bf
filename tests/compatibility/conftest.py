import contextlib

import httpx
import psycopg
import pytest

from tests.compatibility.release import releases
from tests.support.cluster import Cluster
from tests.support.service import Caller, eventually, run_mixcore

# Where Alembic keeps its own place is no promise.
COLUMNS = """
    SELECT table_name || '.' || column_name, data_type,
        is_nullable = 'YES', column_default IS NOT NULL OR is_identity = 'YES'
    FROM information_schema.columns
    WHERE table_schema = 'public' AND column_name <> 'version_num'"""


def is_alive(url):
    with contextlib.suppress(httpx.TransportError):
        return httpx.get(f"{url}/healthz", trust_env=False).is_success
    return False


def pytest_generate_tests(metafunc):
    """A test that asks for `models` runs for the releases that have them; any other, for all."""
    if "release" in metafunc.fixturenames:
        chosen = releases("models.json")
        # pytest shares a database between tests only if its release has one place in all lists.
        if "models" not in metafunc.fixturenames:
            chosen += [each for each in releases() if each not in chosen]
        metafunc.parametrize("release", chosen, ids=str, indirect=True)


@pytest.fixture(scope="module")
def release(request):
    return request.param


@pytest.fixture(scope="module")
def upgraded(release, tmp_path_factory):
    """Today's API on the release's database. `columns` has those before and after migrating."""
    # Another release's job is taken up only after a lease, and a busy machine may lose short ones.
    settings = {"lease_seconds": 5, "max_attempts": 100, "slice_seconds": 0.2}
    folder = tmp_path_factory.mktemp("upgraded")
    with Cluster(folder, apis=0, workers=0, migrated=False, **settings) as cluster:
        with psycopg.connect(cluster.postgres.url) as connection:
            connection.execute(release.read("database.sql"))
        before = cluster.sql(COLUMNS)
        migrated = run_mixcore("migrate", **cluster.settings)
        assert migrated.returncode == 0, migrated.stderr
        cluster.columns = before, cluster.sql(COLUMNS)
        cluster.add_api()
        cluster.heal()
        # With no worker, `heal` returns a moment before the API listens.
        eventually(lambda: is_alive(cluster.urls[0]))
        yield cluster


@pytest.fixture(scope="module")
def replies(release):
    return release.read("replies.json")


@pytest.fixture(scope="module")
def models(release):
    return release.read("models.json")


@pytest.fixture
def user(upgraded, replies):
    """The owner of the jobs in `replies`."""
    return Caller(upgraded.urls[0], replies["key"])


@pytest.fixture
def modeller(upgraded, models):
    """The owner of the jobs in `models`."""
    return Caller(upgraded.urls[0], models["key"])
