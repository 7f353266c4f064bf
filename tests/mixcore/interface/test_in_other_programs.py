"""The library inside programs that fork, or that fit on several threads."""

import sys
import threading

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import mixcore
from mixcore.runtime.blas import one_thread
from tests.support.capped import python

QUICK = {"components": 2, "method": {"name": "gibbs", "draws": 20}, "seed": 1}
TABLE = "site,size\n" + "".join(f"{'ab'[n % 2]},{n % 3 * 9 + n / 7}\n" for n in range(24))

IN_A_POOL = f"""
import datetime, multiprocessing, pathlib, sys
import polars as pl

frame = pl.read_csv("table.csv").with_columns(day=datetime.date(2020, 1, 2))

def work(name):
    import mixcore

    fit, out = mixcore.fit("table.csv", **{QUICK}), pathlib.Path(name)
    out.mkdir()
    fit.save_draws(out / "draws.csv")
    fit.save_assignments(out / "file.json", beside="table.csv")
    fit.save_assignments(out / "frame.parquet", beside=frame)
    fits = mixcore.fit_each(frame, "site", columns="size", cores=1, **{QUICK})
    fits.save_table(out / "table.csv")
    try:
        mixcore.fit(b"a,b\\n")
    except mixcore.InputError as error:
        return str(error), str(fit), {{each.name: each.read_bytes() for each in out.iterdir()}}

expected = work("parent") if sys.argv[1] == "before" else None
with multiprocessing.get_context("fork").Pool(1) as pool:
    found = pool.apply_async(work, ["child"]).get(90)
assert found == (expected or work("parent"))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.parametrize("parent_fits", ["before", "after"])
def test_a_forked_child_reads_and_writes_what_its_parent_does(parent_fits, tmp_path):
    (tmp_path / "table.csv").write_text(TABLE)
    python(IN_A_POOL, parent_fits, cwd=tmp_path)


def test_overlapping_fits_give_blas_its_threads_back():
    def blas_threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    mixcore.fit(TABLE.encode(), **QUICK)
    started, first_ended, seen = threading.Event(), threading.Event(), []

    def second():
        with one_thread():
            started.set()
            first_ended.wait(30)
            seen.append(blas_threads())

    with threadpool_limits(2):
        before, other = blas_threads(), threading.Thread(target=second)
        with one_thread():
            other.start()
            started.wait(30)
        first_ended.set()
        other.join()
        assert (seen, blas_threads()) == ([{1}], before)
