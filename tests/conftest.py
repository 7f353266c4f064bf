import pytest


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A service with two worker processes and no keys, shared by every test that asks for it."""
    from tests.support.service import Served

    with Served(tmp_path_factory.mktemp("service") / "home") as served:
        yield served
