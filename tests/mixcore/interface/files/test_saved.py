"""A saved fit is the fit; anything else is refused with its cause."""

import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import mixcore
from mixcore.runtime.packets import decode, encode
from mixcore.spec.model import FamilyName
from tests.support.service import environment

VALUES = [1.21, 1.53, 1.97, 2.41, 8.83, 9.19, 9.71, 10.67]
ROWS = [[value, (7.3 * row) % 5] for row, value in enumerate(VALUES)]
SHORT = {"chains": 2, "warmup": 20, "draws": 20}
QUICK = {"components": 2, "method": {"name": "gibbs", **SHORT}, "seed": 1}
CASES = {
    "normal": (VALUES, {}),
    "lognormal": (VALUES, {"family": "lognormal"}),
    "exponential": (VALUES, {"family": "exponential"}),
    "pareto": (VALUES, {"family": "pareto", "minimum": 1}),
    "poisson": ([0, 1, None, 9], {"family": "poisson", "counts": [4, 3, 1, 5], "missing": "drop"}),
    "multivariate_normal": (ROWS, {}),
    "rounded, with a point": (
        [0, 4, 5, 6],
        {"counts": [30, 5, 9, 4], "points": [0], "resolution": 1},
    ),
    "student_t": (ROWS, {"family": "student_t"}),
    "gamma": (VALUES, {"family": "gamma"}),
    "beta": ([value / 11 for value in VALUES], {"family": "beta"}),
    "negative_binomial": ([0, 1, 3, 9, 20], {"family": "negative_binomial"}),
    "binomial": ([0, 1, 3, 9, 20], {"trials": [5, 9, 9, 10, 20]}),
    "exposure": ([0, 1, 3, 9, 20], {"exposure": [0.5, 2, 2, 1, 3]}),
    "von_mises": (VALUES, {"family": "von_mises", "period": 12}),
    "categorical": ([["a", "u"], ["b", "v"], ["a", "v"]], {"family": "categorical"}),
    "regression": (VALUES, {"family": "regression", "covariates": [row[1] for row in ROWS]}),
    "families": (ROWS, {"families": {"x1": "gamma"}}),
    "noise": (VALUES, {"noise": True}),
    "tied": (ROWS, {"covariance": "tied"}),
    "infinite": (VALUES, {"components": "infinite", "method": {"name": "slice", **SHORT}}),
}
# JSON writes each float in full, so equal texts are equal bits.
ANSWERS = """
def answers(fit):
    new = fit.simulate(5, seed=2)
    parts = [fit.result, *fit.chains, fit.predict(new), fit.assignments()]
    draws = {name: values.tolist() for name, values in fit.draws().items()}
    return [[part.model_dump_json() for part in parts], new.tolist(), draws]
"""


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "fit.mixcore"
    mixcore.fit(ROWS, **QUICK).save(path)
    return path.read_bytes()


def test_each_family_answers_with_the_same_bits_in_a_new_process(tmp_path):
    assert set(get_args(FamilyName)) <= CASES.keys()
    exec(ANSWERS, names := {})
    expected = []
    for name, (data, options) in CASES.items():
        fit = mixcore.fit(data, **QUICK | options)
        fit.save(tmp_path / name)
        expected.append(names["answers"](fit))
    program = f"import json, sys, mixcore\n{ANSWERS}\n"
    program += "print(json.dumps([answers(mixcore.load(name)) for name in sys.argv[1:]]))"
    command = [sys.executable, "-c", program, *CASES]
    printed = subprocess.check_output(command, cwd=tmp_path, env=environment(), text=True)
    assert printed.strip() == json.dumps(expected)


def test_a_loaded_fit_needs_no_data_file_and_saves_the_same_file(tmp_path):
    table = tmp_path / "table.csv"
    table.write_text("who,size\n" + "".join(f"a,{value}\n" for value in VALUES))
    fit = mixcore.fit(table, **QUICK)
    fit.save(tmp_path / "first")
    table.unlink()
    loaded = mixcore.load(tmp_path / "first")
    loaded.save(tmp_path / "second")
    fit.save_report(tmp_path / "first.html")
    loaded.save_report(tmp_path / "second.html")
    for ending in ("", ".html"):
        first, second = (tmp_path / f"{name}{ending}" for name in ("first", "second"))
        assert first.read_bytes() == second.read_bytes()
    assert (str(loaded), loaded.reading) == (str(fit), fit.reading)


def test_a_failed_save_keeps_the_earlier_file(content, tmp_path, monkeypatch):
    path = tmp_path / "fit"
    path.write_bytes(content)
    fit, write = mixcore.load(path), Path.write_bytes

    def disk_fills(path, content):
        write(path, content[:100])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", disk_fills)
    with pytest.raises(OSError, match=r"No space.*fit"):
        fit.save(path)
    assert [(each.name, each.read_bytes()) for each in tmp_path.iterdir()] == [("fit", content)]


def altered(content, member, change):
    load, dump = (json.loads, json.dumps) if member == "fit.json" else (decode, encode)
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(buffer, "w") as archive:
        for name in source.namelist():
            part = source.read(name)
            archive.writestr(name, dump(load(part) | change) if name == member else part)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("member", "change", "cause"),
    [
        ("fit.json", {"format": 2, "release": "9.0"}, "mixcore 9.0 in a newer format; upgrade"),
        ("fit.json", {"result": {}}, "altered"),
        ("posterior.packet", {"format": 99}, "newer release"),
        ("posterior.packet", {"model": {"family": "weibull"}}, "newer release"),
        ("posterior.packet", {"parameters": np.ones((2, 20, 2, 3))}, "altered"),
        ("observations.packet", {"values": np.ones((8, 5))}, "altered"),
    ],
)
def test_a_newer_or_altered_file_is_refused(content, tmp_path, member, change, cause):
    (tmp_path / "fit").write_bytes(altered(content, member, change))
    with pytest.raises(mixcore.InputError, match=cause):
        mixcore.load(tmp_path / "fit")


def test_a_field_that_a_later_release_adds_is_passed_over(content, tmp_path):
    (tmp_path / "fit").write_bytes(altered(content, "fit.json", {"colour": "red"}))
    assert len(mixcore.load(tmp_path / "fit").components) == 2


def test_damage_anywhere_is_refused_or_changes_nothing(content, tmp_path):
    path, refusals = tmp_path / "fit", []
    for at in [*range(0, len(content), len(content) // 20), *range(-220, 0, 5)]:
        damaged = bytearray(content)
        damaged[at] ^= 0x55
        path.write_bytes(damaged)
        try:
            mixcore.load(path).save(path)
        except mixcore.InputError as error:
            refusals.append(error.message)
        else:
            assert path.read_bytes() == content
    assert len(refusals) > 20
    assert all("damaged" in each or "not a saved fit" in each for each in refusals)


def test_other_files_are_named_for_what_they_are(content, tmp_path):
    path = tmp_path / "fit"
    with pytest.raises(mixcore.InputError, match="No such file"):
        mixcore.load(path)
    for other, cause in ((b"", "not a saved"), (b"a,b\n", "not a saved"), (content[:-9], "cut")):
        path.write_bytes(other)
        with pytest.raises(mixcore.InputError, match=f"fit: this .*{cause}"):
            mixcore.load(path)
