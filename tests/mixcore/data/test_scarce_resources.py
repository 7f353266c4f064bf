"""Reading with little memory, or from inside a program that has set up its own `sys.path`."""

import shlex
import sys

import numpy as np
import pytest

from mixcore.spec.errors import InputError
from tests.support.capped import refusal_under_cap
from tests.support.files import FORMS, ROWS, numbers, parquet, read

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it limits memory as Linux does")
UNPACKED_APART = ["parquet", "ods", "xls"]


def start_python_by(script, tmp_path, monkeypatch):
    path = tmp_path / "python"
    path.write_text(f"#!/bin/sh\n{script.format(python=shlex.quote(sys.executable))}\n")
    path.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(path))


@pytest.mark.parametrize("form", UNPACKED_APART)
def test_the_unpacker_finds_the_packages_that_its_parent_does(form, tmp_path, monkeypatch):
    start_python_by('exec {python} -S "$@"', tmp_path, monkeypatch)
    assert numbers(FORMS[form]) == ROWS


@pytest.mark.parametrize("form", UNPACKED_APART)
@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ('ulimit -d 5500; exec {python} "$@"', "out of memory|could not start"),
        ("kill -9 $$", "out of memory"),
        (
            "echo started; echo memory allocation of 800000 bytes failed >&2; exit 134",
            "of memory",
        ),
        ('exec {python} -I -S "$@"', "could not start .*No module named"),
    ],
)
def test_a_sound_file_is_not_called_damaged(form, script, cause, tmp_path, monkeypatch):
    start_python_by(script, tmp_path, monkeypatch)
    with pytest.raises(InputError, match=cause):
        read(FORMS[form])


def test_polars_that_runs_out_of_memory_is_not_taken_for_damage(tmp_path, monkeypatch):
    content = parquet({name: np.zeros(4_000_000) for name in "ab"})
    start_python_by('ulimit -d 60000; exec {python} "$@"', tmp_path, monkeypatch)
    with pytest.raises(InputError, match="out of memory"):
        read(content)


@pytest.mark.parametrize("header", [True, False])
def test_a_very_wide_table_is_refused_quickly(header, tmp_path):
    names, row = ",".join(f"c{at}" for at in range(100_000)), ",".join(["1.5"] * 100_000)
    (tmp_path / "wide.csv").write_text("\n".join([names] * header + [row] * 20))
    message, seconds = refusal_under_cap(
        "from mixcore.data import read_table; import mixcore.data.reading.formats",
        f"read_table({str(tmp_path / 'wide.csv')!r})",
        megabytes=200,
    )
    assert "limit of 2,000 columns" in message
    assert seconds < 2


def test_one_line_of_many_numbers_is_still_a_column():
    assert read(",".join(["1.5"] * 5000)).rows == 5000
