"""Exact posteriors of small samples, by summing over every allocation.

This shares no code with mixcore: a group's marginal likelihood is built one point at a time from
scipy's predictive laws, or by quadrature.
"""

import itertools
from functools import cache

import numpy as np
from scipy import integrate, stats
from scipy.special import gammaln, logsumexp

from tests.support.cells import cell_marginal
from tests.support.laws import integrated_predictive


def _normal(prior, seen, new):
    n, kappa = len(seen), prior["kappa"]
    centre = (kappa * prior["mean"] + seen.sum()) / (kappa + n)
    rate = prior["rate"] + (seen @ seen + kappa * prior["mean"] ** 2 - (kappa + n) * centre**2) / 2
    shape = prior["shape"] + n / 2
    scale = np.sqrt(rate * (kappa + n + 1) / (shape * (kappa + n)))
    return stats.t.logpdf(new, 2 * shape, centre, scale)


def _exponential(prior, seen, new):
    return stats.lomax.logpdf(new, prior["shape"] + len(seen), scale=prior["rate"] + seen.sum())


def _poisson(prior, seen, new):
    """A row is a count, or a count and its exposure."""
    if not np.ndim(new):
        seen, new = np.c_[seen, np.ones(len(seen))], (new, 1)
    shape, rate = np.add((prior["shape"], prior["rate"]), seen.sum(axis=0))
    return stats.nbinom.logpmf(new[0], shape, rate / (rate + new[1]))


def _binomial(prior, seen, new):
    (successes, trials), size = seen.sum(axis=0), prior["concentration"]
    shapes = prior["mean"] * size + successes, (1 - prior["mean"]) * size + trials - successes
    return stats.betabinom.logpmf(*new, *shapes)


def _multivariate(prior, seen, new):
    mean, n, kappa = np.array(prior["mean"], dtype=float), len(seen), prior["kappa"]
    centre = (kappa * mean + seen.sum(axis=0)) / (kappa + n)
    scale = prior["scale"] + seen.T @ seen + kappa * np.outer(mean, mean)
    scale -= (kappa + n) * np.outer(centre, centre)
    dof = prior["dof"] + n - len(mean) + 1
    return stats.multivariate_t.logpdf(new, centre, scale * (1 + 1 / (kappa + n)) / dof, dof)


def _categorical(model, prior, seen, new):
    each, sizes = prior["concentration"], np.array([len(own) for own in model["levels"].values()])
    same = (seen == new).reshape(len(seen), len(sizes)).sum(axis=0)
    return np.log((each + same) / (each * sizes + len(seen))).sum()


def _regression(prior, seen, new):
    def log_marginal(rows):
        if not len(rows):
            return 0.0
        design = np.column_stack([np.ones(len(rows)), rows[:, 1:] - prior["centre"]])
        shape = (
            (np.eye(len(rows)) + design / prior["kappa"] @ design.T)
            * prior["rate"]
            / prior["shape"]
        )
        return stats.multivariate_t.logpdf(
            rows[:, 0], design @ prior["mean"], shape, 2 * prior["shape"]
        )

    return log_marginal(np.vstack([seen, new])) - log_marginal(seen)


def _blocks(model, prior, seen, new):
    """For blocks of one column each."""
    return sum(
        log_predictive(
            model | {"families": None, "family": family}, prior["blocks"][name], seen[:, c], new[c]
        )
        for c, (name, family) in enumerate(model["families"].items())
    )


def _independent_marginal(prior, group):
    if not len(group):
        return 0.0
    n, log_precision = len(group), np.linspace(-25, 12, 1500)
    precision = np.exp(log_precision)
    joint = stats.gamma.logpdf(precision, prior["shape"], scale=1 / prior["rate"]) + log_precision
    spread = np.sqrt(prior["mean_variance"] + 1 / (n * precision))
    joint += stats.norm.logpdf(group.mean(), prior["mean"], spread) - np.log(n) / 2
    joint += (n - 1) / 2 * (log_precision - np.log(2 * np.pi)) - precision * n * group.var() / 2
    return joint.max() + np.log(integrate.trapezoid(np.exp(joint - joint.max()), log_precision))


def log_predictive(model, prior, seen, new):
    """The log density of one new point in a component that already holds `seen`."""
    family, kind = model.get("family", "normal"), prior.get("kind", "conjugate")
    if model.get("resolution"):
        both = np.concatenate([seen, [new]])
        return cell_marginal(model, prior, both) - cell_marginal(model, prior, seen)
    if model.get("families"):
        return _blocks(model, prior, seen, new)
    if family == "categorical":
        return _categorical(model, prior, seen, new)
    if family in ("student_t", "gamma", "beta", "negative_binomial", "von_mises"):
        return integrated_predictive(model, prior, seen, new)
    if kind == "known":
        return stats.norm.logpdf(new, prior["mean"], np.sqrt(prior["variance"]))
    if kind == "independent":
        return _independent_marginal(prior, np.r_[seen, new]) - _independent_marginal(prior, seen)
    if family == "lognormal":
        return _normal(prior, np.log(seen), np.log(new)) - np.log(new)
    if family == "pareto":
        least = model["minimum"]
        return _exponential(prior, np.log(seen / least), np.log(new / least)) - np.log(new)
    if model.get("covariance") == "diagonal":
        shared = {"kappa": prior["kappa"], "shape": prior["dof"] / 2}
        return sum(
            _normal(shared | {"mean": m, "rate": prior["scale"][c][c] / 2}, seen[:, c], new[c])
            for c, m in enumerate(prior["mean"])
        )
    laws = {
        "normal": _normal,
        "exponential": _exponential,
        "poisson": _poisson,
        "binomial": _binomial,
        "multivariate_normal": _multivariate,
        "regression": _regression,
    }
    return laws[family](prior, seen, new)


def subset_marginals(model, prior, values):
    """The log marginal likelihood of every subset of the values, indexed by bit mask."""
    table = np.zeros(2 ** len(values))
    for mask in range(1, len(table)):
        members = [i for i in range(len(values)) if mask >> i & 1]
        step = log_predictive(model, prior, values[members[:-1]], values[members[-1]])
        table[mask] = table[mask ^ (1 << members[-1])] + step
    return table


class ExactPosterior:
    """A finite mixture, with `model` as a request gives it."""

    def __init__(self, values, model):
        self.values, self.model = np.array(values, dtype=float), model
        k, n = model["components"], len(values)
        own_axes = {}
        if "scale" in model["prior"] or "centre" in model["prior"]:
            own_axes = {"mean": 1, "scale": 2, "centre": 1, "kappa": "centre" in model["prior"]}
        self.priors = [
            {
                name: value[j] if np.ndim(value) > own_axes.get(name, 0) else value
                for name, value in model["prior"].items()
            }
            for j in range(k)
        ]
        labels = np.array(list(itertools.product(range(k), repeat=n)))
        member = labels[:, None, :] == np.arange(k)[:, None]
        self.masks, self.counts = member @ 2 ** np.arange(n), member.sum(axis=2)
        weights = model.get("weights", {})
        if "fixed" in weights:
            joint = self.counts @ np.log(weights["fixed"])
            self.weights = np.broadcast_to(weights["fixed"], self.counts.shape)
        else:
            alpha = np.full(k, weights.get("concentration", 1.0), dtype=float)
            joint = (gammaln(alpha + self.counts) - gammaln(alpha)).sum(axis=1)
            joint += gammaln(alpha.sum()) - gammaln(alpha.sum() + n)
            self.weights = (alpha + self.counts) / (alpha.sum() + n)
        for j, table in enumerate(self._per_prior(subset_marginals, self.values)):
            joint = joint + table[self.masks[:, j]]
        self.log_evidence = float(logsumexp(joint))
        self.probabilities = np.exp(joint - self.log_evidence)
        self.mean_weights = self.probabilities @ self.weights
        self._density = cache(self._density_at)

    def _per_prior(self, function, argument):
        if all(prior == self.priors[0] for prior in self.priors):
            return [function(self.model, self.priors[0], argument)] * len(self.priors)
        return [function(self.model, prior, argument) for prior in self.priors]

    def _subset_predictives(self, model, prior, new):
        bits = np.arange(2 ** len(self.values))[:, None] >> np.arange(len(self.values)) & 1
        return np.exp([log_predictive(model, prior, self.values[row == 1], new) for row in bits])

    def _density_at(self, new):
        tables = self._per_prior(self._subset_predictives, np.array(new))
        return sum(
            self.probabilities @ (self.weights[:, j] * table[self.masks[:, j]])
            for j, table in enumerate(tables)
        )

    def density(self, points):
        """The posterior predictive density at each point."""
        return np.array([self._density(tuple(p) if np.ndim(p) else p) for p in points])
