"""The manual's snippets and the example scripts run as they are written."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import mixcore.interface.library
from mixcore.data import read_table
from mixcore.examples import GALAXIES
from tests.support.marks import slow_except
from tests.support.service import environment

matplotlib.use("agg")

ROOT = Path(__file__).parents[1]
# These build the environment and start the service, which the tests already have.
SETTING_UP = re.compile(r"(?m)^(make|source) .*$")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    yield tmp_path
    pyplot.close("all")


@pytest.mark.parametrize("page", slow_except(["README.md", "docs/tutorial.md"], ["README.md"]))
def test_snippets_run(page, service, folder):
    text = (ROOT / page).read_text(encoding="utf-8").replace("http://127.0.0.1:8000", service.url)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = environment() | {"PATH": path, "no_proxy": "127.0.0.1"}
    names, printed = {}, ""
    blocks = re.findall(r"(?ms)^```(\w+)\n(.*?)^```", text)
    assert {"sh", "python"} <= {language for language, _ in blocks}
    for language, code in blocks:
        if language == "python":
            exec(code, names)
        elif language == "sh":
            command = ["bash", "-ec", SETTING_UP.sub("", code)]
            printed = subprocess.check_output(command, env=shell, text=True)
        else:
            # Monte Carlo figures differ between CPU types; the words do not.
            assert re.findall("[a-z]+", code) == re.findall("[a-z]+", printed)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["docs/coming-from.md", "docs/recipes.md"])
def test_recipes_run_and_their_fits_converge(page, folder, monkeypatch):
    fits, names, fit = [], {}, mixcore.interface.library.fit

    def recording(*arguments, **options):
        fits.append(fit(*arguments, **options))
        return fits[-1]

    monkeypatch.setattr(mixcore.interface.library, "fit", recording)
    text = (ROOT / page).read_text(encoding="utf-8")
    for code in re.findall(r"(?ms)^```python\n(.*?)^```", text):
        exec(code, names)
    assert fits
    assert all(each.diagnostics.converged and len(each.components) > 1 for each in fits)


@pytest.mark.parametrize(
    ("script", "figures", "finding"),
    [
        pytest.param(
            "casella_robert_wells_2004",
            3,
            "Dogs, exact: the Labrador share is 0.7044",
            marks=pytest.mark.slow,
        ),
        pytest.param(
            "celeux_hurn_robert_2000",
            2,
            "tempered transitions: chain 0 visited 6 of the 6",
            marks=pytest.mark.slow,
        ),
        ("walker_2007", 1, "infinite normal mixture, fitted to 50 observations"),
    ],
)
def test_examples_run(script, figures, finding, service, folder, monkeypatch, capsys):
    monkeypatch.setenv("MIXCORE_URL", service.url)
    runpy.run_path(f"examples/{script}.py")
    assert finding in capsys.readouterr().out
    assert len(list(folder.glob("*.png"))) == figures


def test_the_example_file_holds_the_galaxies():
    values = read_table(ROOT / "examples/galaxies.csv").observations().values
    assert tuple(values[:, 0]) == GALAXIES


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    linked = {}
    for page in [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]:
        targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", page.read_text(encoding="utf-8"))
        linked[page] = {(page.parent / target).resolve() for target in targets}
        assert [target for target in linked[page] if not target.exists()] == [], page
    assert {page.resolve() for page in ROOT.glob("docs/*.md")} <= linked[ROOT / "README.md"]
