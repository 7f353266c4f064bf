import gc

import pytest

# With so much imported and compiled, the collector's usual rate slows the suite.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A service with two worker processes and no keys, shared by every test that asks for it."""
    from tests.support.service import Served

    with Served(tmp_path_factory.mktemp("service") / "home") as served:
        yield served


@pytest.fixture(scope="session")
def tenants(tmp_path_factory):
    """A cluster with keys, one worker process and low limits. `tenants.caller(name)` is a user."""
    from tests.support.cluster import Cluster
    from tests.support.requests import galaxy_job, library_result

    # Compiling in the worker would count toward the first job's time.
    library_result(galaxy_job())
    settings = {
        "slice_seconds": 0.3,
        "retention_days": 30,
        "max_body_bytes": 1_000_000,
        "max_dataset_bytes": 100_000,
        "max_dataset_rows": 1000,
        "max_job_bytes": 2**30,
        "max_job_seconds": 10_000,
        "max_queued_jobs": 12,
        "max_reply_numbers": 10_000,
    }
    with Cluster(tmp_path_factory.mktemp("tenants"), **settings) as cluster:
        cluster.caller("first")
        yield cluster
