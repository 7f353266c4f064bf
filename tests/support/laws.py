"""Every family's prior and density, written with scipy and sharing no code with mixcore.

A law turns uniforms into parameters drawn from a prior, gives the density of a row under each, and
draws a row. Parameters are arrays with an entry for each draw.
"""

import itertools
import json
from collections.abc import Callable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import expit, gammaln
from scipy.stats import qmc


class Law(NamedTuple):
    parameters: Callable
    """(model, prior, uniforms) -> parameters. `uniforms` is an iterator of arrays."""
    frozen: Callable
    """(model, *parameters) -> something with `rvs`, and `logpdf` or `logpmf`."""
    shown: Callable = lambda *parameters: parameters
    """(*parameters) -> the same in the form and order that results show them."""


def _gamma(prior, u):
    return stats.gamma.ppf(next(u), prior["shape"], scale=1 / prior["rate"])


def _normal_gamma(model, prior, u):
    precision = _gamma(prior, u)
    variance = prior.get("mean_variance") or 1 / precision / prior["kappa"]
    return stats.norm.ppf(next(u), prior["mean"], np.sqrt(variance)), precision**-0.5


def _linked(inverse_link):
    def parameters(model, prior, u):
        location = stats.norm.ppf(next(u), prior["mean"], np.sqrt(prior["mean_variance"]))
        return inverse_link(location), _gamma(prior, u)

    return parameters


def _rate(model, prior, u):
    return (_gamma(prior, u),)


def _normal_wishart(model, prior, u):
    """The mean, and a root of the covariance, by Bartlett's decomposition."""
    d, diagonal = len(prior["mean"]), model.get("covariance") == "diagonal"
    squares = [stats.chi2.ppf(next(u), prior["dof"] - (0 if diagonal else r)) for r in range(d)]
    factor = np.sqrt(np.array(squares).T)[:, :, None] * np.eye(d)
    for r, c in zip(*np.tril_indices(0 if diagonal else d, -1), strict=True):
        factor[:, r, c] = stats.norm.ppf(next(u))
    root = np.linalg.cholesky(prior["scale"]) @ np.linalg.inv(factor).mT
    white = np.array([stats.norm.ppf(next(u)) for _ in range(d)]).T
    return prior["mean"] + (root @ white[..., None])[..., 0] / np.sqrt(prior["kappa"]), root


class _Elliptical(NamedTuple):
    mean: np.ndarray
    root: np.ndarray
    dof: np.ndarray | None = None

    def logpdf(self, row):
        d, dof = self.mean.shape[1], self.dof
        squares = np.square(np.linalg.solve(self.root, (row - self.mean)[..., None])).sum((1, 2))
        value = -np.linalg.slogdet(self.root)[1]
        if dof is None:
            return value - (d * np.log(2 * np.pi) + squares) / 2
        value += gammaln((dof + d) / 2) - gammaln(dof / 2) - d / 2 * np.log(np.pi * dof)
        return value - (dof + d) / 2 * np.log1p(squares / dof)

    def rvs(self, random_state):
        gaps = (self.root @ random_state.normal(size=(*self.mean.shape, 1)))[..., 0]
        if self.dof is not None:
            gaps *= np.sqrt(self.dof / random_state.chisquare(self.dof))[:, None]
        return np.squeeze(self.mean + gaps)


class _Circular(NamedTuple):
    period: float
    mean: np.ndarray
    concentration: np.ndarray

    def logpdf(self, value):
        turn = 2 * np.pi / self.period
        return stats.vonmises.logpdf(turn * (value - self.mean), self.concentration) + np.log(turn)

    def rvs(self, random_state):
        turns = random_state.vonmises(0, self.concentration) / (2 * np.pi)
        return (self.mean + self.period * turns) % self.period


def _probabilities(model, prior, u):
    gammas = [
        np.array([stats.gamma.ppf(next(u), prior["concentration"]) for _ in levels]).T
        for levels in model["levels"].values()
    ]
    return tuple(own / own.sum(axis=1, keepdims=True) for own in gammas)


class _Answers:
    """Levels are the whole numbers from 0."""

    def __init__(self, model, *probabilities):
        self.columns = probabilities

    def logpdf(self, row):
        return sum(
            np.log(own[:, int(at)]) for own, at in zip(self.columns, np.ravel(row), strict=True)
        )

    def rvs(self, random_state):
        marks = (random_state.random((len(own), 1)) for own in self.columns)
        pairs = zip(self.columns, marks, strict=True)
        return np.squeeze(np.array([(own.cumsum(1) < mark).sum(1) for own, mark in pairs]).T)


def _line(model, prior, u):
    sd = _gamma(prior, u) ** -0.5
    pairs = zip(prior["mean"], prior["kappa"], strict=True)
    height, *slopes = (stats.norm.ppf(next(u), mean, sd / np.sqrt(kappa)) for mean, kappa in pairs)
    return height - prior["centre"] @ np.array(slopes), np.array(slopes).T, sd


class _Line(NamedTuple):
    intercept: np.ndarray
    slopes: np.ndarray
    sd: np.ndarray

    def logpdf(self, row):
        return stats.norm.logpdf(row[0], self.intercept + self.slopes @ row[1:], self.sd)

    def rvs(self, random_state):
        covariates = random_state.normal(size=self.slopes.shape)
        response = random_state.normal(self.intercept + (self.slopes * covariates).sum(1), self.sd)
        return np.column_stack([response, covariates])


def _chance(model, prior, u):
    size = prior["concentration"]
    return (stats.beta.ppf(next(u), prior["mean"] * size, (1 - prior["mean"]) * size),)


class _Given(NamedTuple):
    """Rows of a count and then its trials or exposure."""

    law: Callable
    size: int

    def logpdf(self, row):
        return self.law(row[1]).logpmf(row[0])

    def rvs(self, random_state):
        given = random_state.integers(1, 9, self.size)
        return np.column_stack([self.law(given).rvs(random_state=random_state), given])


def _exposed(law):
    """From the law of a count given its exposure and the parameters."""

    def frozen(model, *parameters):
        given = _Given(lambda exposure: law(exposure, *parameters), len(parameters[0]))
        return given if model.get("roles") else law(1, *parameters)

    return frozen


def _last_squared(*parameters):
    return *parameters[:-1], parameters[-1] ** 2


def _root_squared(mean, root, *dof):
    return mean, root @ root.mT, *dof


LAWS = {
    "normal": Law(_normal_gamma, lambda _, mean, sd: stats.norm(mean, sd), _last_squared),
    "lognormal": Law(
        _normal_gamma, lambda _, mean, sd: stats.lognorm(sd, scale=np.exp(mean)), _last_squared
    ),
    "exponential": Law(_rate, lambda _, rate: stats.expon(scale=1 / rate)),
    "pareto": Law(_rate, lambda model, shape: stats.pareto(shape, scale=model["minimum"])),
    "poisson": Law(_rate, _exposed(lambda exposure, rate: stats.poisson(exposure * rate))),
    "binomial": Law(_chance, _exposed(stats.binom)),
    "multivariate_normal": Law(
        _normal_wishart, lambda _, *given: _Elliptical(*given), _root_squared
    ),
    "student_t": Law(
        lambda model, prior, u: (*_normal_wishart(model, prior, u), _gamma(prior, u)),
        lambda _, *given: _Elliptical(*given),
        _root_squared,
    ),
    "gamma": Law(_linked(np.exp), lambda _, mean, shape: stats.gamma(shape, scale=mean / shape)),
    "beta": Law(_linked(expit), lambda _, mean, size: stats.beta(mean * size, (1 - mean) * size)),
    "negative_binomial": Law(
        _linked(np.exp),
        _exposed(
            lambda exposure, mean, shape: stats.nbinom(shape, shape / (shape + exposure * mean))
        ),
    ),
    "von_mises": Law(
        lambda model, prior, u: (model["period"] * next(u), _gamma(prior | {"shape": 1}, u)),
        lambda model, *given: _Circular(model["period"], *given),
    ),
    "categorical": Law(_probabilities, _Answers, lambda *columns: [np.hstack(columns)]),
    "regression": Law(_line, lambda _, *given: _Line(*given), _last_squared),
}


def from_prior(model, count, rng):
    """The parameters of so many components."""
    uniforms = (rng.random(count) for _ in itertools.count())
    return LAWS[model["family"]].parameters(model, model["prior"], uniforms)


def rows_from(model, parameters, labels, rng):
    """A row from each labelled component."""
    chosen = (each[labels] for each in parameters)
    return np.array(LAWS[model["family"]].frozen(model, *chosen).rvs(random_state=rng), dtype=float)


@lru_cache(4)
def _at_nodes(key):
    """A law at 65,536 Sobol points of its prior, which integrate a few parameters to about 1e-3."""
    model, prior = json.loads(key)
    law, points = LAWS[model["family"]], qmc.Sobol(8, rng=0).random_base2(16)
    frozen = law.frozen(model, *law.parameters(model, prior, iter(points.T)))
    logs = frozen.logpdf if hasattr(frozen, "logpdf") else frozen.logpmf
    return cache(lambda row: np.exp(logs(np.squeeze(row))))


def integrated_predictive(model, prior, seen, new):
    """The log density of a new row given some others, by quasi-Monte Carlo over the prior."""
    own = {name: model.get(name) for name in ("family", "period", "roles")}
    densities, weights = _at_nodes(json.dumps([own, prior])), 1.0
    for row in seen:
        weights = weights * densities(tuple(np.ravel(row)))
    return np.log(np.mean(weights * densities(tuple(np.ravel(new)))) / np.mean(weights))
