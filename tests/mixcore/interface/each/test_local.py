import subprocess
import sys
import time

import numpy as np
import pandas as pd
import polars as pl
import psutil
import pytest
from typer.testing import CliRunner

import mixcore
from mixcore.cli import app
from mixcore.data import from_values
from mixcore.examples import GALAXIES
from mixcore.inference.engine import Problem, resolve, run_here
from mixcore.interface.each.fitting import advance
from mixcore.runtime.packets import decode, encode
from mixcore.spec.request import FitSettings
from tests.support.requests import galaxies_by_site

QUICK = {"components": 2, "method": {"name": "gibbs", "warmup": 50, "draws": 50}}


@pytest.fixture
def frame():
    return pd.DataFrame({"site": np.arange(82) % 3, "speed": GALAXIES})


def test_each_subset_gets_the_fit_that_it_would_alone_wherever_it_stands(frame):
    frame["kind"] = np.where(frame.site == 1, ["b", "c"] * 41, ["a", "b"] * 41)
    frame["n"] = 1 + np.arange(82) % 2
    options = QUICK | {"families": {"kind": "categorical"}, "count_column": "n"}
    fits = mixcore.fit_each(frame, by="site", seed=1, cores=1, **options)
    assert list(fits) == [each.value for each in fits.entries] == [0, 1, 2]
    for site, fit in fits.items():
        own = frame[frame.site == site].drop(columns="site")
        alone = mixcore.fit(own, seed=fit.result.provenance.seed, **options)
        assert (fit.result, fit.assignments()) == (alone.result, alone.assignments())
    last = frame[frame.site == 2].to_csv(index=False).encode()
    assert mixcore.fit_each(last, by="site", seed=1, **options)[2].result == fits[2].result


def test_a_bad_subset_fails_alone_and_keeps_its_row(frame):
    frame.loc[frame.site == 0, "speed"] = 4.0
    frame.loc[4, "speed"] = np.nan
    frame["site"] = frame.site.map({0: "flat", 1: "holed", 2: None})
    with pytest.warns(UserWarning, match="2 of 3 subsets by site failed"):
        fits = mixcore.fit_each(frame, by="site", cores=1, missing="error", **QUICK)
    assert list(fits) == [None]
    assert "all the same" in fits.failures["flat"]
    with pytest.raises(KeyError, match=r"row 2 of column .* is missing"):
        fits["holed"]
    table = fits.table()
    assert table.site.tolist() == ["flat", "holed", None, None]
    assert table.error[:2].tolist() == list(fits.failures.values())
    assert table.weight[2:].tolist() == fits[None].table().weight.tolist()
    assert table.seed[3] == fits[None].result.provenance.seed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "place"}, "by: there is no column 'place'"),
        ({"by": ["site"]}, "by: expected the name of one column"),
        ({"columns": ["site"]}, "splits the rows"),
        ({"counts": [1] * 82}, "use count_column"),
        ({"errors": [0.1] * 82}, "use error_columns"),
        ({"covariates": [0.1] * 82}, "name their columns"),
        ({"covariates": 3}, "name their columns"),
        ({"cores": 0}, "cores: must be a whole number"),
        ({"family": "student_t", "method": "exact", "components": 2}, "method"),
    ],
)
def test_what_is_wrong_for_all_subsets_is_refused_at_once(frame, arguments, message):
    with pytest.raises(mixcore.InputError, match=message):
        mixcore.fit_each(frame, **{"by": "site"} | arguments)


def test_a_fit_that_stops_at_every_step_ends_with_the_same_bits():
    observations = from_values(GALAXIES)
    settings = FitSettings(model={"components": 2}, method=QUICK["method"], shards=2, seed=1)
    settings = resolve(settings, observations)
    state, stops = {}, 0
    while not (outcome := advance(Problem(observations, settings), state, lambda: False)):
        state, stops = decode(encode(state)), stops + 1
    assert stops > 1
    assert outcome.result == run_here(Problem(observations, settings)).result


UNGUARDED = f"""
import contextlib, time, psutil, mixcore

def leave_it_to_a_helper(done):
    time.sleep(0 if seen else 0.5)
    helpers = psutil.Process().children()
    if helpers and not seen:
        seen.append(helpers[0])
        deadline = time.monotonic() + 100
        with contextlib.suppress(psutil.NoSuchProcess):
            while helpers[0].is_running() and time.monotonic() < deadline:
                time.sleep(0.05)
        print("the helper ran out of work:", time.monotonic() < deadline)

seen, options = [], {QUICK} | dict(data={galaxies_by_site(5)!r}, by="site", seed=1)
shared = mixcore.fit_each(cores=2, progress=leave_it_to_a_helper, **options)
alone = mixcore.fit_each(cores=1, **options)
answers = [[fit.assignments() for fit in fits.values()] for fits in (shared, alone)]
print(shared.entries == alone.entries, answers[0] == answers[1])
"""


@pytest.mark.slow
def test_helpers_give_the_same_bits_to_a_script_with_no_guard(tmp_path):
    (script := tmp_path / "script.py").write_text(UNGUARDED)
    run = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert (run.stdout, run.stderr) == ("the helper ran out of work: True\nTrue True\n", "")


def test_ctrl_c_stops_it_and_its_helpers(frame):
    before, helpers, pressed = set(psutil.Process().children()), set(), []

    def press(_):
        helpers.update(set(psutil.Process().children()) - before)
        if helpers:
            pressed.append(time.monotonic())
            raise KeyboardInterrupt

    endless = {"name": "gibbs", "warmup": 1_000_000, "draws": 100_000}
    with pytest.raises(KeyboardInterrupt):
        mixcore.fit_each(frame, "site", cores=2, components=2, method=endless, progress=press)
    assert time.monotonic() - pressed[0] < 2
    assert not any(helper.is_running() for helper in helpers)


def test_the_command_lists_failures_and_writes_no_formula(tmp_path):
    data, table = tmp_path / "data.csv", tmp_path / "table.csv"
    data.write_bytes(galaxies_by_site().replace(b"site 1", b"=1+1") + b"lone,3\n")
    flags = ["--by", "site", "-k", "1", "--table", str(table), "--cores", "1"]
    run = CliRunner().invoke(app, ["fit", str(data), *flags], env={"MIXCORE_URL": None})
    assert run.exit_code == 5
    assert "1 of 3 subsets by site failed" in run.stdout
    assert "Failed: 'lone'" in run.stderr
    assert pl.read_csv(table)["site"].to_list() == ["'=1+1", "lone", "site 0"]
