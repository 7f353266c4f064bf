"""Running the command, and every flag of `mixcore fit`, here or on a service."""

import contextlib
import io
import json
import sys
from importlib.metadata import entry_points
from pathlib import Path

from samples import PRIOR, QUICK, SHORT, VALUES, see

OUTPUTS = "--save out.mixcore --report out.html --draws draws.csv --assignments assignments.csv"
READING = "--encoding cp1252 --delimiter semicolon --decimal , --header --skip-rows 1"
REQUEST = {"model": {"components": 2, "prior": PRIOR}, "estimators": ["em"], "shards": 2, "seed": 5}
REQUEST["method"] = {"name": "gibbs", "chains": 2, "warmup": 0, "draws": 8}
FIELDS_BY_FLAGS = {
    "--resolution 0.01": ("resolution", [0.01]),
    "--family von_mises --period 24": ("period", 24),
    "--noise": ("noise", True),
    "--covariate dose": ("family", "regression"),
    "-c plan --family plan=categorical": ("levels", {"plan": ["x", "y"]}),
}

main = entry_points(group="console_scripts")["mixcore"].load()


def run(line, status=0, stdin=b""):
    """Call the installed command in this process, which saves a second of imports each time."""
    out, errors, code = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO(), 0
    sys.argv, sys.stdin = ["mixcore", *line.split()], io.TextIOWrapper(io.BytesIO(stdin))
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(errors):
        try:
            main()
        except SystemExit as ending:
            code = ending.code or 0
    if isinstance(code, str):
        code, _ = 1, errors.write(code)
    assert code == status, f"mixcore {line} exited with {code}: {errors.getvalue()}"
    out.seek(0)
    return errors.getvalue() if status == 1 else out.read()


def see_json(name, line, **options):
    return see(name, json.loads(run(line, **options)))


def header(text):
    return text.splitlines()[0].split(",")


def take(name):
    """A file's text. It is removed, so that a later command must write it anew."""
    content = Path(name).read_bytes()
    assert content
    Path(name).unlink()
    return content.decode(errors="replace")


def take_outputs():
    return [take(name) for name in OUTPUTS.split()[1::2]]


def use_files(fit):
    quick = "--request request.json --json"
    columns = "--column size --count-column times --missing drop"
    result = see_json("fit", f"{fit} table.csv {READING} {columns} {quick} --seed 7 {OUTPUTS}")
    assert (result["provenance"]["seed"], result["provenance"]["data"]["observations"]) == (7, 7)
    assert header(take_outputs()[-1])[:3] == ["row", "cluster", "membership[0]"]
    piped = see_json("piped", f"{fit} - --no-header {quick}", stdin=Path("values.csv").read_bytes())
    assert piped["provenance"]["data"]["observations"] == len(VALUES)
    sheet = see_json("sheet", f"{fit} book.xlsx --sheet second {quick} --method langevin")
    assert sheet["provenance"]["method"]["name"] == "langevin"
    beside = "--assignments assignments.csv --with-input"
    rest = see_json("excluded", f"{fit} frame.csv --exclude error -x dose {quick} {beside}")
    assert rest["provenance"]["data"]["columns"] == ["size"]
    assert header(take("assignments.csv"))[0] == "tag"


def use_models(fit):
    quick = "--request quick.json --json"
    for listed in ("1,2", "1-2"):
        line = f"{fit} values.csv --components {listed} --method exact --json"
        assert [each["components"] for each in see_json("compared", line)["comparison"]] == [1, 2]
    see_json("infinite", f"{fit} values.csv -k infinite --request short.json --seed 1 --json")
    for flags, (name, value) in FIELDS_BY_FLAGS.items():
        result = see_json(name, f"{fit} frame.csv -c size {flags} {quick}")
        assert result["provenance"]["model"][name] == value, flags
    hiding = {
        "censored": ("frame.csv -c size --lower-limit 1.3 --upper-limit 10", 2),
        "error": ("frame.csv -c size --error-column error", 8),
        "interval": ("bins.csv --intervals", 4),
        "missing": (f"table.csv {READING} -c size --missing model", 1),
    }
    for kind, (flags, count) in hiding.items():
        result = see_json(kind, f"{fit} {flags} {quick} --imputations hidden.csv")
        assert result["provenance"]["data"]["hidden"][kind] == count
        assert header(take("hidden.csv"))[:5] == ["row", "column", "value", "lower", "upper"]
    see_json("groups", f"{fit} frame.csv -c size --by site {quick} --table groups.csv", status=5)
    assert header(take("groups.csv"))[:4] == ["site", "component", "kind", "weight"]
    assert "plan" in run(f"{fit} frame.csv -c dose --by plan --request quick.json")


def use_statuses(fit):
    assert "rate" in run(f"{fit} values.csv -k 1 --family exponential --method exact --strict")
    run(f"{fit} absent.csv", status=1)
    run(f"{fit} values.csv --no-such-flag", status=2)
    run(f"{fit} values.csv --request request.json --strict", status=3)
    run(f"{fit} humps.csv -k 1 --method exact --seed 1 --strict", status=4)


def use_fit(fit):
    """`fit` is the start of the command line."""
    Path("request.json").write_text(json.dumps(REQUEST))
    Path("short.json").write_text(json.dumps({"method": SHORT}))
    quick = {"model": {"components": 2}, "method": QUICK["method"], "seed": 1}
    Path("quick.json").write_text(json.dumps(quick))
    Path("bins.csv").write_text("from,to\n1,2\n2,4\n7,9\n9,12\n")
    Path("humps.csv").write_text("\n".join(str(row % 2 * 50 + row**0.5) for row in range(200)))
    use_files(fit)
    use_models(fit)
    use_statuses(fit)
