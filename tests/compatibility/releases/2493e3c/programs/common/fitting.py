"""Every option of a fit and every member of what it returns, for `mixcore` and for a `Client`."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
from matplotlib.figure import Figure
from samples import CHOICES, FRAME, PRIOR, QUICK, READ, ROWS, SHORT, TEXT, VALUES, raised, see

import mixcore

GAMMA = {"shape": 2, "rate": 2}
WISHART = {"mean": [5, 2], "kappa": 0.05, "dof": 4, "scale": [[1, 0], [0, 2]]}
RATES = {"shape_prior": GAMMA, "rate_prior": GAMMA | {"least": 0.01}}
SCALES = {"dof_prior": GAMMA, "scale_prior": {"dof": 3, "scale": [[1, 0], [0, 1]], "least": [0, 0]}}
ESTIMATORS = ["order_weight", "order_location", "order_scale", "cluster", "local", "l2", "kl", "em"]
INFINITE = {"components": "infinite", "method": {"name": "slice", **SHORT}}
UNKNOWN = {"components": None, "method": SHORT}
COUNTS = [0, 1, 1, 2, 19, 20, 22, 27]
BINS = [[None, 2], [2, 3], [3, 8], [8, 10], [10, None]]
MIXED = {"columns": ["size", "plan"], "families": {"plan": "categorical"}}
BLOCKS = {"size": PRIOR, "plan": {"concentration": 0.5}}

TEMPERING = {"move": "random_walk", "steps": "cauchy", "relabel": True, "levels": 4}
TEMPERING |= {"least_power": 0.1, "spacing": "linear", "flat_steps": 1, "local_steps": 1}
METHODS = {
    "auto": {"target_ess": 50, "target_evidence_se": 1},
    "gibbs": {"chains": 2, "target_ess": 50},
    "random_walk": SHORT | {"steps": "cauchy", "relabel": True},
    "langevin": SHORT | {"steps": "normal"},
    "tempered_transitions": SHORT | TEMPERING,
    "parallel_tempering": {"rungs": 6, "relabel": True, "target_ess": 50, "target_evidence_se": 1},
    "importance": {"proposal": "marginal", "draws": 200},
    "hybrid": {"proposal": "adaptive", "draws": 200},
    "partitioned_importance": {"draws": 200},
    "exact": {},
}
MODELS = {
    "normal": (np.array(VALUES), {"family": "normal", "weights": {"concentration": [1, 2]}}),
    "independent": (VALUES, {"prior": {"kind": "independent", "mean": 5, "mean_variance": 30}}),
    "known": (VALUES, {"prior": {"kind": "known", "mean": [2, 9], "variance": [1, 2]}}),
    "fixed": (VALUES, {"weights": {"fixed": [0.3, 0.7]}, "shards": 2}),
    "rates learnt": (VALUES, {"prior": RATES}),
    "scales learnt": (ROWS, {"prior": SCALES}),
    **{
        family: (VALUES, {"family": family})
        for family in ("lognormal", "exponential", "student_t", "gamma")
    },
    "pareto": (VALUES, {"family": "pareto", "minimum": 1}),
    "poisson": ([0, 1, 9, 12], {"family": "poisson", "counts": [2, 3, 1, 2]}),
    "negative_binomial": (COUNTS, {"family": "negative_binomial"}),
    "beta": ([value / 12 for value in VALUES], {"family": "beta"}),
    "von_mises": (VALUES, {"family": "von_mises", "period": 24}),
    "categorical": (
        FRAME[["site", "plan"]],
        {"family": "categorical", "levels": {"plan": ["y", "x", "z"]}},
    ),
    "full": (ROWS, {"family": "multivariate_normal", "covariance": "full", "prior": WISHART}),
    "diagonal": (pd.DataFrame(ROWS, columns=["a", "b"]), {"covariance": "diagonal"}),
    "tied": (pl.DataFrame(ROWS, ["a", "b"], orient="row"), {"covariance": "tied"}),
    "blocks": (FRAME, MIXED | {"prior": {"blocks": BLOCKS}}),
    "noise": (VALUES, {"noise": True, "noise_range": {"lower": [0], "upper": [20]}}),
    "points": ([*VALUES, 0, 0], {"points": [0]}),
    "rounded": (COUNTS, {"resolution": 1}),
    "missing": ([*ROWS, [None, 1]], {"missing": "model"}),
    "intervals": (BINS, {"intervals": True, "counts": [3, 4, 1, 5, 2], "family": "lognormal"}),
    "errors": (VALUES, {"errors": 0.1}),
    "error columns": (FRAME, {"columns": ["size"], "error_columns": ["error"]}),
    "excluded": ("frame.csv", {"exclude": ["error", "dose"]}),
    "estimators": (pd.Series(VALUES), {"estimators": ESTIMATORS, "progress": False}),
    "marginal estimates": (ROWS, {"estimators": ["em"]}),
    "compared": (pl.Series(VALUES), {"components": [1, 2], "method": "exact"}),
    "poisson number": (VALUES, UNKNOWN | {"components_prior": {"kind": "poisson", "mean": 2}}),
    "uniform number": (VALUES, UNKNOWN | {"components_prior": {"kind": "uniform", "most": 4}}),
    "discount": (VALUES, INFINITE | {"weights": {"concentration": 1, "discount": 0.2}}),
    "sheet": (Path("book.xlsx"), {"read": {"sheet": "second"}}),
    "bytes": (TEXT, {"read": READ, "progress": True, **CHOICES}),
}


def see_files(name, save):
    for ending, read in (("csv", pl.read_csv), ("parquet", pl.read_parquet)):
        save(path=f"out.{ending}")
        see(f"{name} {ending}", read(f"out.{ending}").row(0, named=True))
    save("out.json")
    see(f"{name} json", json.loads(Path("out.json").read_text()))


def use_members(fit):
    assert isinstance(fit, mixcore.Fit)
    for member in ("result", "components", "diagnostics", "chains", "reading", "job_id"):
        see(member, getattr(fit, member))
    see("table", fit.table().to_dict("list"))
    see("predict", fit.predict(values=[2, 9]))
    see("assignments", fit.assignments())
    see("draws", fit.draws())
    see("arviz", {name: part.dims for name, part in fit.to_arviz().posterior.data_vars.items()})
    assert fit.simulate().shape == (1000,)
    assert (fit.simulate(count=5, seed=1) == fit.simulate(5, 1)).all()
    assert "weight" in str(fit).lower()
    assert "<table" in fit._repr_html_()
    assert isinstance(fit.plot(), Figure)
    axes = Figure().subplots()
    fit.plot(ax=axes)
    assert axes.has_data()
    fit.save_report(path="out.html")
    assert "<svg" in Path("out.html").read_text()
    see_files("draws", fit.save_draws)
    see_files("assignments", fit.save_assignments)
    fit.save_draws("out.nc")
    assert Path("out.nc").read_bytes().startswith(b"\x89HDF")
    fit.save_assignments("beside.csv", beside="table.csv", read=READ)
    assert pl.read_csv("beside.csv").columns[:4] == ["size", "times", "other", "cluster"]
    fit.save(path="out.mixcore")
    assert mixcore.load(path="out.mixcore").result == fit.result


def use_special_members(runner):
    censored = runner.fit(VALUES, limits={"lower": 1.3, "upper": 10}, **QUICK)
    see("limits", censored.result)
    assert see("imputations", censored.imputations()).rows == [0, 7]
    see_files("imputations", censored.save_imputations)

    lines = runner.fit(FRAME, columns=["size"], covariates=["dose"], **QUICK)
    see("regression", lines.result)
    assert lines.simulate(covariates=[[1], [2]])[:, 1].tolist() == [1, 2]
    line_prior = {"centre": [4], "mean": [5, 0], "kappa": [0.05, 0.2], **GAMMA}
    rows = runner.fit(VALUES, covariates=FRAME[["dose"]].to_numpy(), prior=line_prior, **QUICK)
    see("regression on rows", rows.result)

    mixed = runner.fit(FRAME, **MIXED, **QUICK)
    see("mixed", mixed.result)
    see("mixed table", mixed.table().to_dict("list"))
    by_name = mixed.predict(pd.DataFrame({"Plan": ["x"], "size": [2.0]}))
    assert by_name == mixed.predict([[2.0, "x"]])
    assert set(mixed.simulate(200, seed=1)[:, 1]) == {"x", "y"}
    mixed.save_assignments("beside.json", beside=FRAME)
    see("beside a frame", json.loads(Path("beside.json").read_text()))

    infinite = runner.fit(VALUES, weights={"concentration": GAMMA}, **QUICK | INFINITE)
    see("infinite", infinite.result)
    see("atoms", infinite.draws())


def use_fit(runner):
    for name, settings in METHODS.items():
        fit = runner.fit(VALUES, prior=PRIOR, **QUICK | {"method": {"name": name, **settings}})
        see(name, fit.result)
        # What `auto` reports of its chains depends on the sampler that it picks.
        if name != "auto":
            see(f"{name} chains", fit.chains)
    for name, (data, options) in MODELS.items():
        see(name, runner.fit(data, **QUICK | options).result)
    see("defaults", runner.fit(VALUES, seed=1).result)
    shares = []
    drawn = runner.fit(VALUES, model={"components": 1}, method="auto", progress=shares.append)
    assert shares[-1] == 1
    see("drawn seed", drawn.result.provenance.seed)
    use_members(runner.fit(data="table.csv", read=READ, **CHOICES, **QUICK))
    use_special_members(runner)
    error = raised(mixcore.InputError, runner.fit, VALUES, components=0)
    assert isinstance(error, ValueError)
    see("InputError", {"field": error.field, "message": error.message})


def use_groups(name, collect):
    """`collect` fits the sizes of `FRAME` by site. The site with one row fails."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fits = collect()
    assert any("west" in str(each.message) for each in caught)
    assert isinstance(fits, mixcore.Fits)
    assert [value for value, _ in fits.items()] == ["north", "south"]
    assert len(fits) == len(fits.keys()) == len(fits.values()) == 2
    assert "north" in str(fits)
    raised(KeyError, lambda: fits["west"])
    for member in ("failures", "entries", "by", "seed", "reading", "job_id"):
        see(f"{name} {member}", getattr(fits, member))
    see(f"{name} table", json.loads(fits.table().to_json(orient="records")))
    see_files(f"{name} table", fits.save_table)
    see(f"{name} predict", fits["north"].predict([2.0]))
    assert fits["south"].assignments().rows == [0, 1, 2]
