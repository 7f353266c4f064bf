"""Small samples that hide some values, with exact posteriors by quadrature over the parameters.

This shares no code with mixcore. Each case gives every row's likelihood at quasi-random draws of
one component from its prior, so any subset's marginal likelihood is a mean of products.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import gammaln, ndtr, ndtri
from scipy.stats import qmc

NAN, INF = np.nan, np.inf
NORMAL = {"mean": 0, "kappa": 0.2, "shape": 2, "rate": 2}
GAMMA = {"shape": 2, "rate": 1}
PAIR = {"mean": [0, 0], "kappa": 0.5, "dof": 5, "scale": [[4, 2], [2, 4]]}


def _uniforms(size):
    return qmc.Sobol(size, rng=np.random.default_rng(0)).random_base2(18 if size > 2 else 14).T


def _law(family, error=0.0):
    """One column's law, frozen at every draw from the prior."""
    u, v = _uniforms(2)
    if family in ("normal", "lognormal"):
        variance = 1 / stats.gamma.ppf(u, NORMAL["shape"], scale=1 / NORMAL["rate"])
        mean, sd = ndtri(v) * np.sqrt(variance / NORMAL["kappa"]), np.sqrt(variance + error**2)
        return stats.norm(mean, sd) if family == "normal" else stats.lognorm(sd, scale=np.exp(mean))
    rate = stats.gamma.ppf(u, GAMMA["shape"], scale=1 / GAMMA["rate"])
    return stats.poisson(rate) if family == "poisson" else stats.expon(scale=1 / rate)


def _one_column(family, lower, upper, error):
    law = _law(family, error)
    if family == "poisson":
        return law.cdf(upper) - law.cdf(lower - 1)
    return law.pdf(lower) if lower == upper else law.cdf(upper) - law.cdf(lower)


def _pair_prior():
    """Draws of the normal-inverse-Wishart law, as a regression of one column on the other."""
    u, (s11, s12, _, s22), dof = _uniforms(5), np.ravel(PAIR["scale"]), PAIR["dof"]
    first, rest = (
        s11 / stats.chi2.ppf(u[0], dof - 1),
        (s22 - s12**2 / s11) / stats.chi2.ppf(u[1], dof),
    )
    slope = s12 / s11 + ndtri(u[2]) * np.sqrt(rest / s11)
    mean = ndtri(u[3]) * np.sqrt(first / PAIR["kappa"])
    other = slope * mean + ndtri(u[4]) * np.sqrt(rest / PAIR["kappa"])
    return (mean, other), (first, rest + slope**2 * first), slope * first


def _factor(mean, variance, lower, upper):
    sd = np.sqrt(variance)
    if lower == upper:
        return stats.norm.pdf(lower, mean, sd)
    return ndtr((upper - mean) / sd) - ndtr((lower - mean) / sd)


def _pair(prior, lower, upper, errors):
    means, variances, covariance = prior
    a, b = (0, 1) if lower[0] == upper[0] else (1, 0)
    first, second = (variances[c] + errors[c] ** 2 for c in (a, b))

    def given(value):
        mean = means[b] + covariance / first * (value - means[a])
        return _factor(mean, second - covariance**2 / first, lower[b], upper[b])

    mass = _factor(means[a], first, lower[a], upper[a])
    if lower[a] == upper[a]:
        return mass * given(lower[a])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    start = ndtr((lower[a] - means[a]) / np.sqrt(first))
    places = (np.clip(start + mass * (node + 1) / 2, 1e-300, 1 - 1e-16) for node in nodes)
    values = (means[a] + np.sqrt(first) * ndtri(place) for place in places)
    return mass * sum(
        weight / 2 * given(value) for weight, value in zip(weights, values, strict=True)
    )


@dataclass
class Measured:
    data: Any
    options: dict
    lower: Any
    upper: Any
    """What the data and the options say of each value."""
    point: Any

    def likelihoods(self, lower, upper, errors):
        """(row, draw from the prior)"""
        rows = zip(np.array(lower, float), np.array(upper, float), errors, strict=True)
        if np.ndim(self.lower) == 2:
            prior = _pair_prior()
            return np.array([_pair(prior, *row) for row in rows])
        return np.array([_one_column(self.options.get("family", "normal"), *row) for row in rows])

    @cached_property
    def own(self):
        errors = np.broadcast_to(self.options.get("errors", 0.0), np.shape(self.lower))
        return self.likelihoods(
            self.lower, self.upper, np.where(np.equal(self.lower, self.upper), errors, 0)
        )

    @cached_property
    def marginals(self):
        """By bit mask, with the new point as the last row."""
        point = self.likelihoods([self.point], [self.point], np.zeros((1, *np.shape(self.point))))
        rows = np.r_[self.own, point]
        halves = [
            np.array(
                [
                    part[[bool(m >> i & 1) for i in range(len(part))]].prod(axis=0)
                    for m in range(2 ** len(part))
                ]
            )
            for part in (rows[:3], rows[3:])
        ]
        return (halves[1] @ halves[0].T).ravel() / rows.shape[1]

    def log_evidence(self, k, size=None):
        """Under flat Dirichlet weights."""
        size = size or len(self.own)
        member = (
            np.array(list(itertools.product(range(k), repeat=size)))[:, None]
            == np.arange(k)[:, None]
        )
        weights = gammaln(k) - gammaln(k + size) + gammaln(1 + member.sum(axis=2)).sum(axis=1)
        return np.log(np.exp(weights) @ self.marginals[member @ 2 ** np.arange(size)].prod(axis=1))

    def density(self, k):
        return np.exp(self.log_evidence(k, len(self.own) + 1) - self.log_evidence(k))


def _intervals(family, prior, rows, point):
    lower, upper = np.where(np.isnan(rows), [-INF, INF], rows).T
    return Measured(
        rows, {"family": family, "prior": prior, "intervals": True}, lower, upper, point
    )


def _limited(values, low, high, point, **options):
    values = np.array(values, dtype=float)
    lower = np.where(np.isnan(values) | (values <= low), -INF, np.minimum(values, high))
    upper = np.where(np.isnan(values) | (values >= high), INF, np.maximum(values, low))
    limits = {"lower": low if low > -INF else None, "upper": high if high < INF else None}
    options |= {"limits": limits} if low > -INF or high < INF else {}
    return Measured(values, options | {"missing": "model"}, lower, upper, point)


_PAIRS = [[-2.1, -1.4], [-1.6, NAN], [NAN, -2.5], [2.2, 1.1], [3.1, 2.4], [2.6, NAN]]
_WHOLE = [[-2.1, -1.4], [-1.6, -0.3], [-0.2, -2.5], [2.2, 1.1], [3.1, 2.4], [1.6, 2.9]]
_ERRORS = [[0.3, 1.5], [2, 0.2], [0, 1], [1, 1], [0.5, 0], [1.5, 2]]
MEASURED_CASES = {
    "missing": _limited(_PAIRS, -INF, INF, [1.0, 1.5], prior=PAIR),
    "limits": _limited([-3, -1, -1, 0.3, 1.1, 2.5, 4, NAN], -1, 2.5, 0.5, prior=NORMAL),
    "limits, lognormal": _limited(
        [0, 0.25, 0.25, 0.8, 3, 7], 0.5, INF, 1.0, prior=NORMAL, family="lognormal"
    ),
    "limits, poisson": _limited([0, 0, 1, 3, 5, 5, 9], -INF, 5, 2.0, prior=GAMMA, family="poisson"),
    "limits, two columns": _limited([*_PAIRS[:5], [2.6, 2.9]], -INF, 2, [1.0, 1.5], prior=PAIR),
    "intervals": _intervals(
        "normal", NORMAL, [[NAN, -2], [-3, -1], [-3, -1], [0.5, 0.5], [0, 4], [3, NAN]], 0.5
    ),
    "survival times": _intervals(
        "exponential", GAMMA, [[0.1, 0.1], [0.3, 0.3], [0, 1], [2, NAN], [2, NAN], [6, 9]], 0.5
    ),
    "errors": _limited(
        [-3.1, -2, -1.7, 1.9, 2.2, 4], -INF, INF, 0.5, prior=NORMAL, errors=[2, 0.3, 1, 0, 1.5, 3]
    ),
    "errors, two columns": _limited(_WHOLE, -INF, INF, [1.0, 1.5], prior=PAIR, errors=_ERRORS),
    "errors and missing": _limited(_PAIRS, -INF, INF, [1.0, 1.5], prior=PAIR, errors=_ERRORS),
}
