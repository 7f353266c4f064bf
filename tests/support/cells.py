"""A cluster's marginal likelihood for rounded values, by quadrature over where they lay.

The integrand is the textbook conjugate marginal of the exact values. It is smooth, so a few
thousand Sobol points give it to about 1e-3, unless the prior is far narrower than the cells.
"""

import json
from functools import cache

import numpy as np
from scipy.special import gammaln, logsumexp, multigammaln
from scipy.stats import qmc


def _normal_inverse_wishart(x, mean, kappa, dof, scale):
    _, n, d = x.shape
    centred, gap = x - x.mean(axis=1, keepdims=True), x.mean(axis=1) - mean
    after = scale + centred.mT @ centred + kappa * n / (kappa + n) * gap[:, None] * gap[..., None]
    value = multigammaln((dof + n) / 2, d) - multigammaln(dof / 2, d) - n * d / 2 * np.log(np.pi)
    value += (dof * np.linalg.slogdet(scale)[1] + d * np.log(kappa / (kappa + n))) / 2
    return value - (dof + n) / 2 * np.linalg.slogdet(after)[1]


def _exact_marginals(model, prior, x):
    """For each of many data sets: (set, row, column)."""
    family, n = model.get("family", "normal"), x.shape[1]
    if family in ("lognormal", "pareto"):
        plain = {"family": "normal" if family == "lognormal" else "exponential"}
        logs = np.log(x / model.get("minimum", 1))
        return _exact_marginals(plain, prior, logs) - np.log(x).sum(axis=(1, 2))
    if family == "exponential":
        shape, rate = prior["shape"], prior["rate"]
        value = gammaln(shape + n) - gammaln(shape) + shape * np.log(rate)
        return value - (shape + n) * np.log(rate + x.sum(axis=(1, 2)))
    if family == "normal":
        scale = np.array([[2.0 * prior["rate"]]])
        return _normal_inverse_wishart(x, prior["mean"], prior["kappa"], 2 * prior["shape"], scale)
    scale = np.array(prior["scale"], dtype=float)
    return _normal_inverse_wishart(x, np.array(prior["mean"]), prior["kappa"], prior["dof"], scale)


@cache
def _uniforms(size):
    return qmc.Sobol(size, rng=np.random.default_rng(0)).random_base2(12)


@cache
def _cell_marginal(settings, rows):
    (model, prior), rows = json.loads(settings), np.array(rows)
    steps = np.broadcast_to(model["resolution"], rows.shape)
    least = {"exponential": 0, "lognormal": 0, "pareto": model.get("minimum")}
    low, high = (
        np.maximum(rows - steps / 2, least.get(model.get("family"), -np.inf)),
        rows + steps / 2,
    )
    logs = _exact_marginals(
        model, prior, low + (high - low) * _uniforms(rows.size).reshape(-1, *rows.shape)
    )
    return (
        logsumexp(logs)
        - np.log(len(logs))
        + np.log((high - low)[steps > 0] / steps[steps > 0]).sum()
    )


def cell_marginal(model, prior, rows):
    """The log of the cells' joint probability over their volume."""
    if not len(rows):
        return 0.0
    if model.get("covariance") == "diagonal":
        shared, plain = (
            {"kappa": prior["kappa"], "shape": prior["dof"] / 2},
            {"resolution": model["resolution"]},
        )
        return sum(
            cell_marginal(
                plain, shared | {"mean": mean, "rate": prior["scale"][c][c] / 2}, rows[:, c]
            )
            for c, mean in enumerate(prior["mean"])
        )
    rows = tuple(sorted(map(tuple, np.reshape(rows, (len(rows), -1)).tolist())))
    return _cell_marginal(json.dumps([model, prior]), rows)
