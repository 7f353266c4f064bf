"""A request for each family, and for each layout in which a fit is stored.

`data.dataset` names one of `table.FILES`. The first release knows too few of these to be asked.
"""

from tests.compatibility.stored import ESTIMATORS

# With fewer than 30 draws in all, every prediction would be blended with the stored tails.
SHORT = {"chains": 2, "warmup": 100, "draws": 20}
GIBBS = {"name": "gibbs", **SHORT}

_DATA = {"count_column", "missing", "intervals", "error_columns", "covariates", "by", "dataset"}
_DATA |= {"resolution", "limits", "values", "counts", "errors"}
_SOLID, _FLAT = "length width depth", "length width"
_GAMMA = {"shape": 2, "rate": 3}
_NORMAL = {"mean": 13, "kappa": 0.05, **_GAMMA}
_WISHART = {"mean": [13, 240], "kappa": 0.05, "dof": 4, "scale": [[3, 1], [1, 500]]}
_SCALES = {"dof": 3, "scale": [[1, 0], [0, 200]], "least": [0.01, 0.5]}
_KNOWN = {"kind": "known", "mean": [18, 10], "variance": [2, 1]}
# The methods that sum over allocations always keep thousands of draws. Equal ones take no room.
_NOTHING_UNKNOWN = {"prior": _KNOWN, "weights": {"fixed": [0.4, 0.6]}}
_MIXED = {"plan": "categorical", "visits": "negative_binomial", "town": "categorical"}
_ONE_OF_EACH = {"stray": "student_t", "age": "normal", "wait": "exponential", "share": "beta"}
_ONE_OF_EACH |= {"visits": "poisson", "price": "lognormal", "dose": "gamma", "hour": "von_mises"}
_BLOCKS = {"length": _NORMAL, "visits": {"shape": 1, "rate": 0.1}, "plan": {"concentration": 0.5}}


def request(columns=None, method=GIBBS, estimators=(), **options):
    data = {"dataset": "table.csv", "columns": columns.split()} if columns else {}
    data |= {name: value for name, value in options.items() if name in _DATA}
    model = {name: value for name, value in options.items() if name not in _DATA}
    settings = {"method": method, "estimators": list(estimators), "seed": 1}
    return {"data": data, "model": {"components": 2} | model, **settings}


def _infinite(columns, **options):
    return request(columns, SHORT | {"draws": 16}, components="infinite", **options)


_FAMILIES = {
    "normal": request("length"),
    "exponential": request("wait", family="exponential"),
    "poisson": request("visits", family="poisson", count_column="times"),
    "lognormal": request("price", family="lognormal"),
    "pareto": request("claim", family="pareto", minimum=2),
    "full": request(_SOLID),
    "diagonal": request(_FLAT, covariance="diagonal"),
    "tied": request(_SOLID, covariance="tied"),
    "student-t": request("stray", family="student_t"),
    "student-t-table": request(_SOLID, family="student_t"),
    "gamma": request("price", family="gamma"),
    "beta": request("share", family="beta"),
    "negative-binomial": request("visits", family="negative_binomial"),
    "von-mises": request("hour", family="von_mises", period=24),
    "categorical": request(
        "gappy_plan town member stars",
        family="categorical",
        missing="model",
        levels={"gappy_plan": ["pro", "plus", "basic", "trial"]},
    ),
    "regression": request("response", covariates=["dose", "age"]),
    "mixed": request("plan length visits town width", families=_MIXED),
    "mixed-one-of-each": request(" ".join(_ONE_OF_EACH), families=_ONE_OF_EACH, period=24),
}
_PRIORS = {
    "prior-for-each": request("length", prior=_NORMAL | {"mean": [18, 10], "shape": [2, 3]}),
    "prior-independent": request("length", prior={"kind": "independent", "mean_variance": 90}),
    "prior-known": request("length", prior=_KNOWN, weights={"concentration": [1, 2]}),
    "prior-wishart": request(_FLAT, prior=_WISHART, weights={"fixed": [0.6, 0.4]}),
    "prior-blocks": request(
        "length visits plan",
        families={"visits": "poisson", "plan": "categorical"},
        prior={"blocks": _BLOCKS},
    ),
    "hyperprior-rate": request(
        "length", prior={"kind": "independent", "shape": 2, "rate_prior": _GAMMA | {"least": 0.01}}
    ),
    "hyperprior-scale": request(_FLAT, prior={"dof": 4, "scale_prior": _SCALES}),
}
_NOISE_AND_POINTS = {
    "noise": request("stray", noise=True),
    "noise-table": request(
        "stray width", noise=True, noise_range={"lower": [-40, 100], "upper": [70, 400]}
    ),
    "noise-lognormal-point": request("spent", family="lognormal", noise=True),
    "noise-regression": request("response", covariates=["dose"], noise=True),
    "noise-mixed": request(
        "stray plan", families={"stray": "student_t", "plan": "categorical"}, noise=True
    ),
    "point-found": request("coded_length", components=3),
    "point-row": request("coded_length coded_width", points=[[-999, -999]]),
    "point-rounded": request("heaped_length", points=[14], resolution=1),
    "point-pareto": request("spent", family="pareto", minimum=0.5),
    "points-beta": request("used", family="beta"),
}
_MEASURED = {
    "rounded-found": request("whole_length"),
    "rounded-table": request("whole_length whole_width", resolution=[1, 10]),
    "rounded-lognormal": request("whole_price", family="lognormal", resolution=1),
    "missing-dropped": request("gappy_length", missing="drop"),
    "missing-full": request("gappy_length gappy_width depth", missing="model"),
    "missing-tied": request("gappy_length gappy_width", missing="model", covariance="tied"),
    "limits": request("length", limits={"lower": 9, "upper": 19.5}),
    "limits-in-cells": request("assay"),
    "limits-diagonal": request(
        _FLAT, covariance="diagonal", limits={"lower": [9, None], "upper": [None, 310]}
    ),
    "limits-exponential": request("wait", family="exponential", limits={"upper": 80}),
    "limits-pareto": request("claim", family="pareto", minimum=2, limits={"upper": 100}),
    "intervals-lognormal": request("price_from price_to", family="lognormal", intervals=True),
    "intervals-poisson": request(
        "visits_from visits_to", family="poisson", intervals=True, count_column="times"
    ),
    "errors": request("length", error_columns=["length_error"]),
    "errors-table": request(_FLAT, error_columns=["length_error", "width_error"]),
}
# Where components overlap, a row's cluster need not be its likeliest component.
_CLUSTERINGS = {
    "overlapping": request("blurred", GIBBS | {"draws": 250}, components=4),
    "overlapping-table": request("blurred age", components=4, covariance="diagonal"),
    "overlapping-noise": request("blurred", components=4, noise=True),
    "large": request("signal", dataset="large.csv", components=3, resolution=0),
    "one-component": request("age", components=1, family="multivariate_normal"),
    "unknown": request("blurred", SHORT, components=None),
    "unknown-table": request(
        _FLAT, SHORT, components=None, components_prior={"kind": "uniform", "most": 5}
    ),
    "listed": request("length", SHORT, components=[1, 2, 3]),
    "infinite": _infinite("blurred"),
    "infinite-skewed": _infinite("price"),
    "infinite-discount": _infinite(
        "price", family="lognormal", weights={"concentration": 1, "discount": 0.2}
    ),
    "infinite-missing": _infinite("gappy_length gappy_width", missing="model"),
    "infinite-tied": _infinite(_FLAT, covariance="tied"),
    "infinite-noise-point": _infinite("coded_length", noise=True, points=[-999]),
    "infinite-mixed": _infinite(
        "stray plan", families={"stray": "student_t", "plan": "categorical"}
    ),
}
_PARTS_OF_RESULTS = {
    "estimators": request("length", estimators=ESTIMATORS),
    "tempered": request("length", {"name": "parallel_tempering", "rungs": 4, **SHORT}),
    "strata": request(
        values=[9.5, 10.2, 11.0, 14.1, 17.3, 18.8],
        method={"name": "partitioned_importance", "draws": 100},
        **_NOTHING_UNKNOWN,
    ),
    "values-with-text": request(
        values=[[1.2, "a"], [1.9, "a"], [2.4, None], [8.8, "b"], [9.7, "b"], [10.6, "a"]],
        counts=[2, 1, 1, 3, 1, 1],
        families={"x2": "categorical"},
        missing="model",
    ),
}

MODELS = _FAMILIES | _PRIORS | _NOISE_AND_POINTS | _MEASURED | _CLUSTERINGS | _PARTS_OF_RESULTS
GROUPED = {
    "by-text": request("length", by="site"),
    "by-number": request("length plan", by="batch", families={"plan": "categorical"}),
}

_ALSO_QUEUED = """prior-blocks hyperprior-rate hyperprior-scale noise points-beta point-found
    rounded-table missing-full limits intervals-lognormal errors"""
QUEUED = {
    name: MODELS[name] | {"method": GIBBS | {"draws": 400}}
    for name in [*_FAMILIES, *_ALSO_QUEUED.split()]
}
"""Each has one mode and enough draws, so a later release's sampler must find the same means."""
INTERRUPTED_GROUPS = request("length", GIBBS | {"warmup": 40_000, "draws": 400}, by="site")

_EXACT, _FEW = {"name": "exact"}, [1.2, 1.5, 1.9, 2.4, 8.8, 9.1, 9.7, 10.6]
_LINE = {"centre": [3], "mean": [5, 0], "kappa": [0.05, 0.2], **_GAMMA}
EXACT = {
    "point": request(method=_EXACT, values=[*_FEW, 0, 0, 0], points=[0], prior=_NORMAL),
    "categorical": request(
        method=_EXACT,
        values=[list(pair) for pair in zip("aaabbbca", "xxyyyxyx", strict=True)],
        family="categorical",
        prior={"concentration": 0.5},
    ),
    "regression": request(
        method=_EXACT, values=_FEW, covariates=[3, 1, 4, 1, 5, 9, 2, 6], prior=_LINE
    ),
    "blocks": request(
        method=_EXACT,
        values=[[value, row // 2] for row, value in enumerate(_FEW)],
        families={"x2": "poisson"},
        prior={"blocks": {"x1": _NORMAL, "x2": _GAMMA}},
    ),
}
"""Each gives its whole prior, and has an evidence that is free of Monte Carlo error."""
