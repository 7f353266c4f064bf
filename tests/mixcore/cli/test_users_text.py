"""Commands on tables whose text is awkward: levels that spell numbers, and other alphabets."""

import io
import json
import sys

import pandas as pd
import pytest

import mixcore
from mixcore.cli import main

QUICK = {"components": 2, "method": {"name": "gibbs", "draws": 20}, "seed": 1}
SIZES = [n % 2 * 9 + n / 17 for n in range(24)]


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Runs the command with cp1252 for standard output, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MIXCORE_URL", raising=False)
    (tmp_path / "quick.json").write_text(json.dumps({"method": QUICK["method"], "seed": 1}))

    def run(*arguments, output=None):
        output = output or io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
        monkeypatch.setattr(sys, "stdout", output)
        monkeypatch.setattr(sys, "argv", ["mixcore", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        assert not ended.value.code
        return output.buffer.getvalue()

    return run


@pytest.mark.parametrize("levels", [["3.1", "3.10"], ["1.0", "2.0"]])
def test_predict_and_the_report_know_levels_that_spell_numbers(run, levels):
    frame = pd.DataFrame({"version": levels * 12, "size": SIZES})
    fit = mixcore.fit(frame, families={"version": "categorical"}, **QUICK)
    fit.save("fit")
    fit.save_report("report.html")
    for new in (frame, frame[1::2]):
        new.to_csv("new.csv", index=False)
        run("predict", "fit", "new.csv", "-o", "out.json")
        found = pd.read_json("out.json", dtype=False, precise_float=True)
        assert found["log_density"].tolist() == fit.predict(new).log_density


@pytest.mark.parametrize("levels", [["Yes", "yes"], ["no", "no."], ["3.1", "3.10"]])
def test_values_that_look_alike_are_named(levels):
    frame = pd.DataFrame({"answer": levels * 12, "size": SIZES})
    fit = mixcore.fit(frame, families={"answer": "categorical"}, **QUICK)
    note = f"{levels[0]!r} and {levels[1]!r} are different"
    assert f"{note} levels" in fit.diagnostics.warnings[0]
    assert f"{note} subsets" in str(mixcore.fit_each(frame, "answer", cores=1, **QUICK))


def test_text_that_the_locale_lacks_is_escaped(run, monkeypatch):
    pd.DataFrame({"場所": ["東", "西"] * 12, "é長さ": SIZES}).to_csv("t.csv", index=False)
    command = ["fit", "t.csv", "-k", "2", "--request", "quick.json", "--cores", "1"]
    assert b"\\u9577" in run(*command, "--save", "fit")
    assert b"\\u6771" in run(*command, "--by", "場所")
    assert json.loads(run(*command, "--json"))["provenance"]["data"]["columns"] == ["é長さ"]
    print(mixcore.load("fit"))


def test_files_are_written_even_if_nothing_can_be_printed(run):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(28, "No space left on device")

    pd.DataFrame({"size": SIZES}).to_csv("t.csv", index=False)
    with pytest.raises(AssertionError, match="No space"):
        run("fit", "t.csv", "-k", "2", "--request", "quick.json", "--save", "fit", output=Full())
    assert len(mixcore.load("fit").components) == 2
