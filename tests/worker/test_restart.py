import subprocess
import sys

import pytest

from tests.support.cluster import Cluster
from tests.support.requests import galaxy_job, library_result
from tests.support.service import Caller

# Under NUMBA_DUMP_BYTECODE, numba prints the bytecode of all that it compiles.
BYTECODE = "RETURN_VALUE"


@pytest.mark.slow
def test_a_new_worker_compiles_nothing_that_the_machine_has_compiled(tmp_path, monkeypatch):
    requests = [galaxy_job(), galaxy_job(method={"name": "auto"})]
    expected = [library_result(request) for request in requests]
    monkeypatch.setenv("NUMBA_DUMP_BYTECODE", "1")
    monkeypatch.setenv("PYTHONUNBUFFERED", "1")
    compiling = "import numba; numba.njit(lambda x: x)(1)"
    assert BYTECODE in subprocess.check_output([sys.executable, "-c", compiling], text=True)
    with Cluster(tmp_path) as cluster:
        user = Caller(cluster.urls[0])
        assert [user.result(user.submit(request)) for request in requests] == expected
        assert BYTECODE not in cluster.logs()
