"""The jobs that a release is asked to store, and the replies that are kept about each."""

from tests.compatibility.shapes import abridged

VALUES = [1.2, 1.5, 1.9, 2.4, 8.8, 9.1, 9.7, 10.6]
ROWS = [[value, (7 * row) % 5] for row, value in enumerate(VALUES)]
FILE = "size;times;site\n1,2;2;a\n1,9;1;a\n;1;b\n8,8;3;b\n9,7;1;c\n".encode("utf-16")
FILE_VALUES = {"values": [1.2, 1.9, 8.8, 9.7], "counts": [2, 1, 3, 1]}

_NORMAL = {"mean": 5, "kappa": 0.05, "shape": 2, "rate": 1}
_GAMMA = {"shape": 2, "rate": 3}
_WISHART = {"mean": [5, 2], "kappa": 0.05, "dof": 4, "scale": [[1, 0], [0, 2]]}
_KNOWN = {"kind": "known", "mean": [2, 9], "variance": [1, 2]}
# The methods that sum over allocations always keep thousands of draws. Equal ones take no room.
_NOTHING_UNKNOWN = {"prior": _KNOWN, "weights": {"fixed": [0.3, 0.7]}}
_SHORT = {"chains": 2, "warmup": 50, "draws": 10}
_GIBBS = {"name": "gibbs", **_SHORT}
ESTIMATORS = [
    "order_weight",
    "order_location",
    "order_scale",
    "cluster",
    "local",
    "l2",
    "kl",
    "em",
]
_CHAIN_METHODS = ["auto", "random_walk", "langevin", "tempered_transitions", "parallel_tempering"]

_GIVEN_PRIORS = {
    "normal": (VALUES, {"prior": _NORMAL}),
    "distinct priors": (VALUES, {"prior": _NORMAL | {"mean": [2, 9]}}),
    "known": (VALUES, {"prior": _KNOWN}),
    "fixed weights": (VALUES, {"prior": _NORMAL, "weights": {"fixed": [0.3, 0.7]}}),
    "lognormal": (VALUES, {"family": "lognormal", "prior": _NORMAL}),
    "exponential": (VALUES, {"family": "exponential", "prior": _GAMMA}),
    "poisson": ([0, 1, 1, 2, 9, 10, 12, 13], {"family": "poisson", "prior": _GAMMA}),
    "pareto": (VALUES, {"family": "pareto", "minimum": 1, "prior": _GAMMA}),
    "full": (ROWS, {"prior": _WISHART}),
    "diagonal": (ROWS, {"covariance": "diagonal", "prior": _WISHART}),
}


def _request(method, values=VALUES, **model):
    model = {"components": 2} | model
    return {"data": {"values": values}, "model": model, "method": method, "seed": 1}


def exact_requests():
    """Each gives its whole prior, and has an evidence that is free of Monte Carlo error."""
    return {
        name: _request({"name": "exact"}, values, **model)
        for name, (values, model) in _GIVEN_PRIORS.items()
    }


def finished_requests(dataset):
    """Every method, family, kind of prior and source of data."""
    table = {"dataset": dataset, "columns": ["size"], "count_column": "times", "missing": "drop"}
    return {
        **{name: _request(_GIBBS, data, **model) for name, (data, model) in _GIVEN_PRIORS.items()},
        **{name: _request({"name": name, **_SHORT}) for name in _CHAIN_METHODS},
        **{
            name: _request({"name": name, "draws": 100}, **_NOTHING_UNKNOWN)
            for name in ("importance", "hybrid", "partitioned_importance")
        },
        "exact": _request({"name": "exact"}, **_NOTHING_UNKNOWN),
        "slice": _request({"name": "slice", **_SHORT}, components="infinite"),
        "independent prior": _request(_GIBBS, prior={"kind": "independent"}),
        "compared": _request(_SHORT, components=[1, 2]),
        "chosen": _request(_SHORT, components=None),
        "estimators": _request(_GIBBS) | {"estimators": ESTIMATORS},
        "data set": _request(_GIBBS) | {"data": table, "labels": {"site": "Zürich"}},
    }


ENDLESS = _request(_GIBBS | {"chains": 64, "warmup": 10_000_000}) | {"shards": 1}
INTERRUPTED = _request(_GIBBS | {"warmup": 500_000, "draws": 1000}, prior=_NORMAL)
QUEUED = _request({"name": "auto"}, components=None)


def stored_replies(user, job):
    """What the service reads back as it was written."""
    path = f"/v1/jobs/{job['id']}"
    parts = ["shards", "result", "chains", "draws"] if job["status"] == "succeeded" else ["shards"]
    return {"job": user.get(path)} | {part: abridged(user.get(f"{path}/{part}")) for part in parts}


def computed_replies(user, job):
    """What it works out from the stored draws and observations."""
    path = f"/v1/jobs/{job['id']}"
    points = [[2, 1], [9, 3]] if len(job["request"]["data"]["columns"]) == 2 else [2, 9]
    histograms = user.get(f"{path}/overview")["histograms"]
    simulated = user.client.post(f"{path}/simulate", json={"count": 3, "seed": 1}).json()
    return {
        "assignments": user.get(f"{path}/assignments"),
        "predict": user.client.post(f"{path}/predict", json={"values": points}).json(),
        "histograms": [histogram["column"] for histogram in histograms],
        "simulated": len(simulated["values"]),
        "report": user.client.get(f"{path}/report").status_code,
    }


def exact_answers(user, requests):
    answers = {}
    for name, request in requests.items():
        job = user.fit(request)
        result = user.result(job)
        model, evidence = result["provenance"]["model"], result["log_evidence"]["value"]
        answers[name] = {"request": request, "model": model, "log_evidence": evidence}
        user.client.delete(f"/v1/jobs/{job['id']}")
    return answers
