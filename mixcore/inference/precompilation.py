"""Precompilation: tiny fits that between them call every kernel, and what a first fit calls."""

import math
from collections.abc import Callable
from typing import Any

from mixcore.data import from_values
from mixcore.data.levels import Coding
from mixcore.data.observations import Observations
from mixcore.inference.independence.chain import run_independence
from mixcore.inference.partitions.chain import run_partitions
from mixcore.inference.partitions.collapsed_gibbs import collapsed_sweep
from mixcore.inference.partitions.split_merge import rearrange
from mixcore.kernels.mixture import CHUNK
from mixcore.model.families import FAMILIES
from mixcore.spec.model import ModelSpec
from mixcore.spec.request import FitSettings
from mixcore.summaries.evidence.conditional_proposal import add_log_weights

LARGE_KERNELS: list[Callable[..., Any]] = [
    run_partitions,
    add_log_weights,
    rearrange,
    collapsed_sweep,
    run_independence,
]
"""The largest kernels of `auto`. Idle cores compile them while the fit compiles its family."""

_COLUMN = [0, 1, 1, 2, 9, 10, 12, 13]
_COLUMNS = [[value, (7 * row) % 5] for row, value in enumerate(_COLUMN)]
_SHARES = [(value + 1) / 15 for value in _COLUMN]
_SHORT = {"chains": 1, "warmup": 40, "draws": 20}
_GIBBS = {"name": "gibbs", **_SHORT}
_STRATA = {"name": "partitioned_importance", "proposal": "marginal", "draws": 1000}
_KNOWN = {"kind": "known", "mean": [1, 11], "variance": [1, 2]}
_JOINT_ONLY = ("multivariate_normal", "categorical")


def _with_cells(name: str) -> tuple[list[Any], dict[str, Any]]:
    """A family of one column, with values past a limit."""
    whole = next(iter(FAMILIES[name].values())).support.kind == "count"
    values = _COLUMN if whole else _SHARES
    model = {"family": name, "limits": {"upper": values[-2]}}
    return values, {
        "model": model | ({"minimum": 0.01} if name == "pareto" else {}),
        "method": _GIBBS,
    }


_CASES: dict[str, tuple[list[Any], dict[str, Any]]] = {
    "gibbs": (_COLUMN, {"method": _GIBBS, "estimators": ["l2", "em"]}),
    "random walk and Langevin": (_COLUMN, {"method": {"name": "langevin", **_SHORT}}),
    "tempered transitions": (_COLUMN, {"method": {"name": "tempered_transitions", **_SHORT}}),
    "parallel tempering": (_COLUMN, {"method": {"name": "parallel_tempering", **_SHORT}}),
    "independence proposals": (_COLUMN * 20, {"method": _SHORT}),
    "splits and merges": (_COLUMN, {"model": {"components": None}, "method": _SHORT}),
    "collapsed sweeps and stretches": (
        _COLUMNS,
        {"model": {"components": None, "resolution": 1}, "method": _SHORT},
    ),
    "a large table": ([math.sqrt(row) for row in range(3 * CHUNK)], {"method": _GIBBS}),
    "importance": (_COLUMN, {"method": {"name": "importance", "draws": 100}}),
    "strata": (_COLUMN, {"method": _STRATA}),
    "exact sums": (_COLUMN, {"method": {"name": "exact"}}),
    "distinct priors": (_COLUMN, {"model": {"prior": {"mean": [1, 11]}}, "method": _GIBBS}),
    "independent prior": (_COLUMN, {"model": {"prior": {"kind": "independent"}}, "method": _GIBBS}),
    "known components": (_COLUMN, {"model": {"prior": _KNOWN}, "method": _GIBBS}),
    "several columns": (_COLUMNS, {"method": _GIBBS}),
    "tied covariance": (_COLUMNS, {"model": {"covariance": "tied"}, "method": _GIBBS}),
    "cells in several columns": (_COLUMNS, {"model": {"resolution": 1}, "method": _GIBBS}),
    "factors": (_COLUMNS, {"model": {"components": None, "factors": 1}, "method": _SHORT}),
    "factors with cells": (_COLUMNS, {"model": {"factors": 1, "resolution": 1}, "method": _GIBBS}),
    **{name: _with_cells(name) for name in FAMILIES if name not in _JOINT_ONLY},
    **{
        f"{name} with errors": (
            _SHARES,
            {"model": {"family": name}, "method": _GIBBS, "errors": 0.1},
        )
        for name in ("lognormal", "exponential")
    },
    "noise": (_COLUMN, {"model": {"noise": True}, "method": _GIBBS}),
    "blocks": (
        _COLUMNS,
        {
            "model": {
                "families": {"x1": "student_t", "x2": "categorical"},
                "noise": True,
                "resolution": 1,
            },
            "method": _GIBBS,
        },
    ),
    "infinite": (_COLUMN, {"model": {"components": "infinite"}, "method": _SHORT}),
}


def precompilation_fits() -> list[tuple[str, Observations, FitSettings]]:
    fits = []
    for name, (values, given) in _CASES.items():
        model = ModelSpec(**{"components": 2} | given.get("model", {}))
        covariates = range(len(values)) if model.family == "regression" else None
        trials, settings = 15 if model.family == "binomial" else None, given | {"model": model}
        errors, coding = settings.pop("errors", None), Coding.of(model)
        observations = from_values(
            values, errors=errors, covariates=covariates, coding=coding, trials=trials
        )
        fits.append((name, observations, FitSettings(**settings, seed=0)))
    return fits
