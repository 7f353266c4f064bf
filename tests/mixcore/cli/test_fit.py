import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import polars as pl
import pytest

import mixcore
from mixcore.cli import main
from mixcore.examples import GALAXIES
from mixcore.spec.result import Diagnostics
from tests.support.real_columns import reads, trial_arms
from tests.support.service import MIXCORE, environment

QUICK = ["-k", "3", "--method", "gibbs", "--seed", "1"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs the command in a folder with galaxies.csv. Gives its status, output and messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MIXCORE_URL", raising=False)
    pl.DataFrame({"name": "g", "Velocity": GALAXIES}).write_csv("galaxies.csv")

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["mixcore", *arguments])
        with pytest.raises(SystemExit) as ended:
            main()
        code, (out, err) = ended.value.code, capsys.readouterr()
        return (1, out, err + code) if isinstance(code, str) else (code, out, err)

    return run


def test_a_file_alone_is_enough_and_a_terminal_gets_a_bar(tmp_path):
    (tmp_path / "two.txt").write_text("\n".join(f"{x + n / 10}" for x in (0, 9) for n in range(9)))
    screen, terminal = pty.openpty()
    done = subprocess.run(
        [*MIXCORE, "fit", "two.txt", "-k", "2"],
        cwd=tmp_path,
        env=environment(),
        stdout=subprocess.PIPE,
        stderr=terminal,
        text=True,
    )
    assert done.returncode == 0
    assert done.stdout.startswith("2 normal components, fitted to 18 observations")
    assert b"100% fitting" in os.read(screen, 2**16)


def test_json_is_the_apis_result_here_or_on_a_service(run, service):
    code, here, notes = run("fit", "galaxies.csv", "--json", *QUICK)
    assert (code, notes) == (
        0,
        "Note: Not fitted: 'name' (text). To fit one, name it in --column. "
        'To fit the categories too, set\n  --family to "auto".\n',
    )
    assert run("fit", "galaxies.csv", "--json", "--url", service.url, *QUICK) == (0, here, notes)
    job = service.get("/v1/jobs")["jobs"][0]
    assert json.loads(here) == service.result(job)


def test_a_request_file_adds_fields_and_flags_win(run, tmp_path):
    request = {
        "model": {"components": 5, "prior": {"mean": 20}},
        "method": {"name": "gibbs", "draws": 4},
    }
    (tmp_path / "request.json").write_text(json.dumps(request))
    arguments = ["fit", "galaxies.csv", "--request", "request.json", "--json", *QUICK]
    code, out, err = run(*arguments)
    model = json.loads(out)["provenance"]["model"]
    assert (code, model["components"], model["prior"]["mean"]) == (0, 3, 20)
    assert "Warning: " in err
    assert run(*arguments, "--strict")[0] == 3


def test_strict_tells_a_misfit_from_a_run_that_did_not_converge(run):
    code, out, _ = run("fit", "galaxies.csv", "-k", "1", "--seed", "1", "--strict")
    assert code == 4
    assert "Converged, but the model does not fit the data" in out


def test_strict_accepts_groups_that_converged_without_their_components(run, monkeypatch):
    fitted = mixcore.fit("galaxies.csv", components=3, method="gibbs", seed=1)
    fitted.result.diagnostics = Diagnostics(converged=True, components_converged=False)
    fitted.result.check = None
    monkeypatch.setattr(mixcore, "fit", lambda *_, **__: fitted)
    code, out, _ = run("fit", "galaxies.csv", "--strict")
    assert code == 0
    assert "Converged in part: rely on the groups" in out


def test_flags_say_how_the_values_were_measured(run, tmp_path):
    (tmp_path / "a.csv").write_text("lead,zinc\n<1,3\n2,\n3,9\n5,4\n4,12\n2,5\n")
    flags = [
        "--missing",
        "model",
        "--upper-limit",
        "inf",
        "--upper-limit",
        "9",
        "--resolution",
        "1",
    ]
    code, out, _ = run("fit", "a.csv", *flags, "--imputations", "i.csv", "-k", "1", "--seed", "1")
    assert (code, "1 value missing, 3 values censored" in " ".join(out.split())) == (0, True)
    found = pl.read_csv("i.csv")
    assert found.select("row", "column").rows() == [(0, 0), (1, 1), (2, 1), (4, 1)]
    assert found["upper"][0] < 1 < 8.5 < found["lower"][2]
    for flags, words in (
        (["--intervals"], "in intervals"),
        (["--error-column", "b"], "with errors"),
    ):
        (tmp_path / "b.csv").write_text("a,b\n1,2\n2,3\n2,4\n3,5\n")
        assert f"4 values {words}" in run("fit", "b.csv", *flags, "-k", "1", "--seed", "1")[1]


def test_files_are_written(run, tmp_path):
    files = ["--report", "r.html", "--draws", "d.parquet", "--assignments", "a.csv"]
    assert run("fit", "galaxies.csv", *files, *QUICK)[0] == 0
    assert "<h1>3 normal components</h1>" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "weight[2]" in pl.read_parquet("d.parquet").columns
    assert pl.read_csv("a.csv").height == 82


def test_a_saved_fit_scores_a_new_table_by_its_names(run, tmp_path):
    (tmp_path / "old.csv").write_text("tag,a,b\nu,1.1,9.3\nv,1.4,8.2\nw,7.7,2.1\nx,8.1,1.3\n")
    (tmp_path / "new.csv").write_text("b;year;who;A\n1,5;2020;=1+1;8\n;2021;y;3\n9;2022;z;1\n")
    files = ["--save", "fit", "--assignments", "a.csv", "--with-input"]
    assert run("fit", "old.csv", "-k", "2", "--method", "gibbs", "--seed", "1", *files)[0] == 0
    assert pl.read_csv("a.csv").select("tag", "cluster").rows()[1:3] == [("v", 0), ("w", 1)]
    code, out, notes = run("predict", "fit", "new.csv")
    scored = pl.read_csv(out.encode())
    expected = mixcore.load("fit").predict([[8, 1.5], [3, None], [1, 9]])
    assert (code, scored["who"].to_list()) == (0, ["'=1+1", "y", "z"])
    assert scored["cluster"].to_list() == scored["group"].to_list() == [1, 0, 0]
    assert scored["log_density"].to_list() == expected.log_density
    assert "judged by their other cells" in notes
    assert "galaxies.csv: there is no column 'a'" in run("predict", "fit", "galaxies.csv")[2]
    assert "new.csv: this is not a saved fit" in run("predict", "new.csv", "fit")[2]
    assert "choose another name" in run("predict", "fit", "new.csv", "-o", "new.csv")[2]


@pytest.mark.parametrize(
    ("arguments", "sentence"),
    [
        (["absent.csv"], "cannot read absent.csv: No such file"),
        (["unclear.csv"], 'set --decimal to "."'),
        (
            ["gaps.csv", "--missing", "error"],
            "of column 'b' is missing; fill it in, or set --missing to \"drop\"",
        ),
        (
            ["galaxies.csv", "-c", "speed"],
            "--column: there is no column 'speed'; the numeric columns are 'Velocity'",
        ),
        (["galaxies.csv", "-k", "many"], "--components: expected a number, a list"),
        (
            ["galaxies.csv", "--family", "poisson"],
            "galaxies.csv: row 1 is 9.172, but must be a whole",
        ),
        (["galaxies.csv", "--with-input"], "goes with --assignments"),
        (["galaxies.csv", "--draws", "d.xlsx"], "must end in"),
        (["galaxies.csv", "--report", "absent/r.html"], "a folder that exists"),
        (["galaxies.csv", "--assignments", "galaxies.csv"], "choose another name"),
        (["galaxies.csv", "--request", "absent.json"], "No such file"),
        (["galaxies.csv", "--request", "gaps.csv"], "gaps.csv: invalid JSON"),
        (["galaxies.csv", "--url", "ftp://localhost"], "expected an address"),
    ],
)
def test_an_error_is_one_sentence(run, tmp_path, arguments, sentence):
    (tmp_path / "unclear.csv").write_text("v\n9,172\n9,350\n")
    (tmp_path / "gaps.csv").write_text("a,b\n1.5,2\n3,\n4,5\n")
    code, out, err = run("fit", *arguments)
    assert (code, out) == (1, "")
    assert sentence in err
    assert "\n" not in err
    assert "data." not in err


def test_help_loads_nothing_heavy():
    code = (
        "import sys, mixcore.cli\n"
        "mixcore.cli.app(['fit', '--help'], standalone_mode=False)\n"
        "print({'numpy', 'httpx', 'sqlalchemy'} & set(sys.modules))"
    )
    shown = subprocess.check_output([sys.executable, "-c", code], text=True, env=environment())
    assert "Fit a mixture" in shown
    assert shown.endswith("set()\n")


def test_jobs_are_listed_shown_downloaded_cancelled_and_deleted(run, service, monkeypatch):
    monkeypatch.setenv("MIXCORE_URL", service.url)
    client, labels = mixcore.Client(), {"test": "cli", "note": "\x1b[2J"}
    job = client.submit(GALAXIES, components=3, method="gibbs", labels=labels)
    assert "3 normal components, fitted to 82" in run("jobs", "show", job.id, "--wait")[1]
    listed = run("jobs", "list", "--label", "test=cli")[1]
    assert listed.splitlines()[1].startswith(f"{job.id}   succeeded")
    assert "note=\\x1b[2J" in listed
    assert json.loads(run("jobs", "download", job.id)[1]) == service.result({"id": job.id})
    assert run("jobs", "download", job.id, "--assignments", "a.csv", "--save", "fit")[0] == 0
    assert mixcore.load("fit").job_id == job.id
    assert pl.read_csv("a.csv").height == 82
    assert "already succeeded" in run("jobs", "cancel", job.id)[2]
    assert run("jobs", "delete", job.id)[0] == 0
    assert run("jobs", "list", "--label", "test=cli", "--json")[1] == "[]\n"
    slow = client.submit(GALAXIES, components=9, method={"name": "gibbs", "warmup": 10**7})
    assert run("jobs", "cancel", slow.id)[0] == 0
    assert json.loads(run("jobs", "show", slow.id, "--json")[1])["status"] == "cancelled"
    code, shown, _ = run("jobs", "show", slow.id, "--wait", "--json")
    assert (code, json.loads(shown)["status"]) == (1, "cancelled")


def test_families_by_column_and_covariates_have_flags(run):
    rows = [f"{n % 3},{'ab'[n % 2]},{(7 * n) % 24}" for n in range(12)]
    Path("log.csv").write_text("\n".join(["visits,plan,hour", *rows]))
    flags = ["--family", "plan=categorical", "--family", "hour=von_mises", "--family", "poisson"]
    outputs = ["--save", "log.fit", "--assignments", "both.csv", "--with-input", "--json"]
    status, out, _ = run("fit", "log.csv", *QUICK, *flags, "--period", "24", "--noise", *outputs)
    model = json.loads(out)["provenance"]["model"]
    assert (status, model["period"], model["noise"]) == (0, 24, True)
    assert model["families"] == {"visits": "poisson", "plan": "categorical", "hour": "von_mises"}
    assert pl.read_csv("both.csv")["plan"].to_list() == ["a", "b"] * 6
    scored = pl.read_csv(run("predict", "log.fit", "log.csv")[1].encode())
    expected = mixcore.load("log.fit").predict(pl.read_csv("log.csv")).log_density
    assert scored["log_density"].to_list() == pytest.approx(expected)
    assert "3 regression components" in run("fit", "log.csv", *QUICK, "--covariate", "hour")[1]


def test_trials_in_a_fit_and_its_predictions(run):
    reads(60).to_csv("reads.csv", index=False)
    assert "3 binomial" in run("fit", "reads.csv", "--trials", "depth", "--save", "fit", *QUICK)[1]
    Path("new.csv").write_text("alt,n\n3,20\n")
    by_name, by_number = (run("predict", "fit", "new.csv", "--trials", own) for own in ("n", "20"))
    assert by_name[:2] == by_number[:2] == (0, by_name[1])


def test_an_interval_beside_a_text_covariate(run):
    arms = trial_arms(60)
    arms.assign(low=arms.y - 1, high=arms.y + 1).to_csv("arms.csv", index=False)
    flags = ["-x", "y", "--interval", "gain=low,high", "--covariate", "x", "--covariate", "arm"]
    assert "of gain, x, arm=b, arm=c" in run("fit", "arms.csv", *flags, "--save", "fit", *QUICK)[1]
    Path("new.csv").write_text("arm,gain,x\nc,2.5,1\n")
    status, printed, _ = run("predict", "fit", "new.csv")
    density = mixcore.load("fit").predict([[2.5, 1, "c"]]).log_density[0]
    assert (status, pl.read_csv(printed.encode())["log_density"][0]) == (0, density)


def test_the_covariances_form_is_given_by_flags(run, monkeypatch):
    assert "--loadings: " in run("fit", "galaxies.csv", "--loadings", "some")[2]
    monkeypatch.setattr(mixcore, "fit", lambda _, model, **__: sys.exit(json.dumps(model)))
    flags = ["--covariance", "factor", "--factors", "0", "--loadings", "own"]
    sent = json.loads(run("fit", "galaxies.csv", *flags)[2])
    assert sent == {"covariance": "factor", "factors": 0, "loadings": "own"}


def test_transforms_are_given_by_column_or_turned_off(run, monkeypatch):
    def fit(_, model, **__):
        raise SystemExit(json.dumps(model))

    monkeypatch.setattr(mixcore, "fit", fit)
    for flag, transforms in (("none", {}), ("a=b=2.5", {"a=b": 2.5})):
        assert json.loads(run("fit", "galaxies.csv", "--transforms", flag)[2]) == {
            "transforms": transforms
        }
    assert "--transforms: expected COLUMN=" in run("fit", "galaxies.csv", "--transforms", "2")[2]
