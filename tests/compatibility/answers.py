"""All that a stored fit can be asked, in a form that `changed_values` compares.

A release's own installation runs this to record its answers, so it uses only the public surface.
"""

import io
import json
import re

import matplotlib.pyplot as plt
import numpy as np
import polars as pl
import xarray

import mixcore
from tests.compatibility.shapes import abridged, sketched

SIMULATED_ROWS = 10_000
_NUMBER = re.compile(r"\d+(?:[.,]\d+)*(?:e[-+]?\d+)?")
_CELL = re.compile(r"<td\b[^>]*>(.*?)</td>", re.DOTALL)


def _rows(values):
    return np.array(values, dtype=object).reshape(len(values), -1).tolist()


def _is_taken(fit, row):
    try:
        fit.predict([row])
    except mixcore.InputError:
        return False
    return True


def questions_for(fit):
    """Rows to predict: typical, far out, out of the support, with gaps, and at the points."""
    typical, model = _rows(fit.simulate(5, seed=1)), fit.result.provenance.model
    first = typical[0]
    moved = [
        [cell if isinstance(cell, str) else cell * factor for cell in first]
        for factor in (3, 1000, 0, -1)
    ]
    gaps = [[None, *first[1:]], [*first[:-1], None]]
    rows = typical + moved + gaps + (_rows(model.points) if model.points else [])
    return {"marks": typical, "points": [row for row in rows if _is_taken(fit, row)]}


def simulated_shares(fit, marks):
    """The share of simulated rows short of each mark and up to it, by column and with the first.

    A later release may draw other numbers from a seed, but must draw them from the same law.
    """
    rows, shares = np.array(_rows(fit.simulate(SIMULATED_ROWS, seed=2)), dtype=object), []
    for mark in marks:
        for side in (-1e-9, 1e-9):
            below = np.array(
                [
                    column == cell if isinstance(cell, str) else column <= cell + side
                    for column, cell in zip(rows.T, mark, strict=True)
                ]
            )
            shares += [*below.mean(axis=1), *(below[1:] & below[0]).mean(axis=1)]
    return [float(share) for share in shares]


def _members(things):
    """As keys, so that a later release may add to them and reorder them, but lose none."""
    return dict.fromkeys(things, True)


def _page(html):
    """Its words and its drawing may change, but not the figures in its tables."""
    cells = re.sub(r"<[^>]*>", " ", " ".join(_CELL.findall(html)))
    return {
        "figures": _members(_NUMBER.findall(cells)),
        "charts": _members(map(str, range(html.count('<svg role="img"')))),
        "broken paths": len(re.findall(r' d="[^"]*(?:nan|inf)', html)),
    }


def _tree(posterior):
    return {
        "dimensions": {name: list(part.dims) for name, part in posterior.data_vars.items()},
        "coordinates": {name: part.values.tolist() for name, part in posterior.coords.items()},
        "variables": {name: part.values for name, part in posterior.data_vars.items()},
    }


def _table(frame):
    """Programs may read columns by position, so a new one must come last."""
    return {
        "names": {str(place): name for place, name in enumerate(frame.columns)},
        "numbers": frame.select(pl.selectors.numeric()).to_dict(as_series=False),
    }


def opened(content, ending):
    """What a program finds in an exported file."""
    if ending == "json":
        return json.loads(content)
    if ending == "nc":
        with xarray.open_dataset(io.BytesIO(content), group="posterior", engine="h5netcdf") as part:
            return _tree(part)
    if ending == "csv":
        return _table(pl.read_csv(content, infer_schema_length=None))
    return _table(pl.read_parquet(io.BytesIO(content)))


def main_answers(fit, questions):
    return sketched(
        {
            "draws": fit.draws(),
            "predict": fit.predict(questions["points"]).model_dump(),
            "assignments": fit.assignments().model_dump(),
            "imputations": fit.imputations().model_dump(),
        }
    )


def _exports(fit, folder):
    # NetCDF is slow to write, and holds what `to_arviz` gives. These fits have the most axes.
    writers = {"draws.nc": fit.save_draws} if fit.result.entries or fit.result.clusters else {}
    for ending in ("json", "csv", "parquet"):
        writers[f"draws.{ending}"] = fit.save_draws
        writers[f"assignments.{ending}"] = fit.save_assignments
        writers[f"imputations.{ending}"] = fit.save_imputations
    for name, write in writers.items():
        write(folder / name)
        yield name, opened((folder / name).read_bytes(), name.partition(".")[2])


def account(fit):
    """What is read back as it was written."""
    return abridged(
        {
            "result": fit.result.model_dump(mode="json"),
            "chains": [each.model_dump(mode="json") for each in fit.chains],
            "reading": fit.reading and fit.reading.model_dump(mode="json"),
            "job_id": fit.job_id,
        }
    )


def _plotted_columns(fit):
    figure = fit.plot()
    plt.close(figure)
    return _members(axes.get_xlabel() for axes in figure.axes if axes.has_data())


def presentations(fit, folder):
    """The fit as tables, pictures and files. The files are written in `folder`."""
    fit.save_report(folder / "report.html")
    return sketched(
        {
            "table": fit.table().to_dict("list"),
            "printed": _members(_NUMBER.findall(str(fit))),
            "notebook": _page(fit._repr_html_()),
            "report": _page((folder / "report.html").read_text(encoding="utf-8")),
            "plot": _plotted_columns(fit),
            "arviz": _tree(fit.to_arviz().posterior),
            **dict(_exports(fit, folder)),
        }
    )


def served_answers(user, job, questions, group=None):
    """What the service reads back about one fit, and what it works out from the stored draws."""

    def ask(part, body=None, **query):
        query |= {} if group is None else {"group": group}
        path = f"/v1/jobs/{job['id']}/{part}"
        reply = user.client.request("POST" if body else "GET", path, params=query, json=body)
        assert reply.status_code == 200, reply.text
        return reply

    simulated = ask("simulate", {"count": 3, "seed": 1}).json()
    parts = ("draws", "assignments", "imputations", "overview")
    computed = {part: ask(part).json() for part in parts} | {
        "predict": ask("predict", {"values": questions["points"]}).json(),
        "simulate": simulated | {"values": list(np.shape(simulated["values"]))},
        "report": _page(ask("report").text),
    }
    stored = {part: abridged(ask(part).json()) for part in ("result", "chains")}
    # NetCDF is slow to write, and adds nothing but the names of the entries.
    if stored["result"]["entries"]:
        computed["draws.nc"] = opened(ask("draws", format="netcdf").content, "nc")
    return {"stored": stored, "computed": sketched(computed)}


def grouped_answers(user, job, questions):
    groups = user.get(f"/v1/jobs/{job['id']}/groups")["groups"]
    fitted = [each["index"] for each in groups if each["result"]]
    own = [served_answers(user, job, questions, index) for index in fitted]
    return {
        "stored": {"groups": abridged(groups), "fits": [each["stored"] for each in own]},
        "computed": [each["computed"] for each in own],
    }


def outlines(user, job):
    """Of each of a job's fits, what should not depend on the sampler but for Monte Carlo error."""
    job = user.wait(job)
    assert job["status"] == "succeeded", job["error"]
    if job["request"]["data"]["by"] is None:
        results = [user.result(job)]
    else:
        results = [each["result"] for each in user.get(f"/v1/jobs/{job['id']}/groups")["groups"]]
    return [
        each and {name: each[name] for name in ("components", "entries", "provenance")}
        for each in results
    ]
