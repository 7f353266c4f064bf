"""The variational posterior of a factor mixture's parameters, given statistics of its scores.

It is the M-step of variational EM (Ghahramani and Beal, 2000), and its bound compares numbers of
components and of factors. Each column's means and loadings keep a chance of every level, as in
adaptive shrinkage (Stephens, 2017). Loadings are (set, factor, column), with one set if they are
shared and otherwise one for each component.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from mixcore.kernels.vector_math import LOG_2PI
from mixcore.model.families.factors.layout import LEVELS, N_LEVELS
from mixcore.spec.base import Floats

# The steps of EM for the levels' weights. They go on from where the last update left them.
_WEIGHT_STEPS = 12
_PRIOR_WEIGHTS = np.random.default_rng(0).dirichlet(np.ones(N_LEVELS), 32)
EVEN_WEIGHTS = np.full((2, N_LEVELS), 1 / N_LEVELS)


class ColumnPriors(NamedTuple):
    """In the kernels' units."""

    shape: float
    centres: Floats
    units: Floats
    rates: Floats

    @property
    def levels(self) -> Floats:
        """(level, column)"""
        return np.multiply.outer(LEVELS, self.units)


class Sums(NamedTuple):
    """Each component's statistics, as in `layout`. Only the total of their `squares` is needed."""

    sizes: Floats
    sums: Floats
    squares: Floats
    scores: Floats
    score_products: Floats
    cross: Floats

    @classmethod
    def of(cls, stats: Floats, d: int, q: int) -> "Sums":
        sizes, sums, squares, scores, products, cross = np.split(
            stats, np.cumsum([1, d, d, q, q * q]), axis=1
        )
        k = len(stats)
        return cls(
            sizes[:, 0],
            sums,
            squares.sum(axis=0),
            scores,
            products.reshape(k, q, q),
            cross.reshape(k, q, d),
        )

    def by_set(self, each: Floats, sets: int) -> Floats:
        return each if sets == len(self.sizes) else each.sum(axis=0, keepdims=True)

    def centred_cross(self, means: Floats, sets: int) -> Floats:
        return self.by_set(self.cross - self.scores[..., None] * means[:, None], sets)

    def misfits(self, means: Floats, loadings: Floats) -> Floats:
        """Each column's sum of squared residuals."""
        products = self.by_set(self.score_products, len(loadings))
        shared = loadings * (products @ loadings - 2 * self.centred_cross(means, len(loadings)))
        own = means * (self.sizes[:, None] * means - 2 * self.sums)
        return np.maximum(self.squares + own.sum(axis=0) + shared.sum(axis=(0, 1)), 0.0)


class Estimates(NamedTuple):
    means: Floats
    loadings: Floats
    precisions: Floats
    weights: Floats = EVEN_WEIGHTS
    """Those of the levels, for the means and for the loadings."""
    doubts: Floats | float = 0.0
    """(set, factor): what the loadings' own variance adds to the scores' precision."""


class Refit(NamedTuple):
    estimates: Estimates
    pooling: Floats
    """Each column's centre, and the variances of means and of loadings that shrink as much as its
    levels do on average."""
    leverages: Floats
    """For each component, the log density that a row gains by being among those fitted."""
    log_marginal: float
    """A lower bound on the log density of the rows given their scores, with all else integrated."""


def _weigh_levels(logs: Floats, weights: Floats) -> tuple[Floats, Floats, float]:
    """From (level, column) log likelihoods: the levels' chances and weights, and the evidence."""
    top = logs.max(axis=0)
    likelihoods = np.exp(logs - top)
    for _ in range(_WEIGHT_STEPS):
        weights = (1 + weights * (likelihoods @ (1 / (weights @ likelihoods)))) / (
            N_LEVELS + len(top)
        )
    totals = weights @ likelihoods
    chances = weights[:, None] * likelihoods / totals
    counts = chances.sum(axis=1)
    dirichlet = gammaln(N_LEVELS) - gammaln(N_LEVELS + len(top)) + gammaln(1 + counts).sum()
    bound = np.log(totals).sum() - counts @ np.log(weights) + dirichlet
    # That bound is loose where the data cannot tell the levels apart, and there the prior serves.
    tried = np.log(_PRIOR_WEIGHTS @ likelihoods).sum(axis=1)
    average = tried.max() + np.log(np.exp(tried - tried.max()).mean())
    return chances, weights, top.sum() + max(bound, average)


def _matching_variances(chances: Floats, levels: Floats, information: Floats) -> Floats:
    left = chances / (1 + levels * information)
    return (left * levels).sum(axis=0) / left.sum(axis=0)


class _Coefficients(NamedTuple):
    """The law of the means or the loadings, and its divergence from their prior."""

    means: Floats
    variances: Floats
    chances: Floats
    weights: Floats
    divergence: float


def _fit_loadings(priors: ColumnPriors, sums: Sums, start: Estimates) -> tuple[Sums, _Coefficients]:
    """Return the sums too, with the scores turned to the axes of their products."""
    sets, precisions = len(start.loadings), start.precisions
    spreads, axes = np.linalg.eigh(sums.by_set(sums.score_products, sets))
    turn = axes.mT
    sums = sums._replace(
        scores=(turn @ sums.scores[..., None])[..., 0],
        score_products=turn @ sums.score_products @ axes,
        cross=turn @ sums.cross,
    )
    pulls, information = (
        precisions * sums.centred_cross(start.means, sets),
        spreads[..., None] * precisions,
    )
    levels = priors.levels[:, None, None]
    shares = 1 / (1 + levels * information)
    variances = levels * shares
    logs = np.log(shares.prod(axis=2)).sum(axis=1) + np.einsum("lsfc,sfc->lc", variances, pulls**2)
    chances, weights, evidence = _weigh_levels(logs / 2, start.weights[1])
    variance = np.einsum("lc,lsfc->sfc", chances, variances)
    means = pulls * variance
    squares = variance + pulls**2 * np.einsum("lc,lsfc,lsfc->sfc", chances, variances, variances)
    divergence = (pulls * means - information * squares / 2).sum() - evidence
    return sums, _Coefficients(means, squares - means**2, chances, weights, divergence)


def _fit_means(
    priors: ColumnPriors, sums: Sums, loadings: Floats, start: Estimates
) -> tuple[Floats, _Coefficients]:
    """Return the columns' centres too."""
    sizes, levels = np.maximum(sums.sizes, 1e-100)[:, None], priors.levels[:, None]
    gaps = (sums.sums - (sums.scores[:, None] @ loadings)[:, 0]) / sizes - priors.centres
    information = sizes * start.precisions
    shares = 1 / (1 + levels * information)
    trust = shares * information
    doubt, pull = 1 / (1 / priors.units + trust.sum(axis=1)), (trust * gaps).sum(axis=1)
    logs = (
        (np.log(shares) - trust * gaps**2).sum(axis=1)
        + np.log(doubt / priors.units)
        + doubt * pull**2
    )
    chances, weights, evidence = _weigh_levels(logs / 2, start.weights[0])
    errors = shares * ((doubt * pull)[:, None] - gaps)
    error = np.einsum("lc,lkc->kc", chances, errors)
    squares = np.einsum(
        "lc,lkc->kc", chances, errors**2 + shares * (levels + shares * doubt[:, None])
    )
    divergence = -(information * squares).sum() / 2 - evidence
    law = _Coefficients(
        priors.centres + gaps + error, squares - error**2, chances, weights, divergence
    )
    return priors.centres + (chances * doubt * pull).sum(axis=0), law


def _best_stretches(sums: Sums, law: _Coefficients, variances: Floats, spreads: Floats) -> Floats:
    """(set, factor): the squared stretch of the scores that raises the bound most.

    Without it, EM creeps along the loadings' scale (Luttinen and Ilin, 2010).
    """
    power = sums.by_set(sums.sizes, len(spreads))[:, None] - len(variances)
    squares = (law.means**2 + law.variances) @ (1 / variances)
    return 2 * squares / np.maximum(np.sqrt(power**2 + 4 * spreads * squares) - power, 1e-100)


def _integrated_means(
    sums: Sums, estimates: Estimates, centres: Floats, variances: Floats
) -> Floats:
    """The likeliest means, with the scores integrated out."""
    sizes, loadings = np.maximum(sums.sizes, 1e-100)[:, None], estimates.loadings
    gaps, weights = (
        sums.sums / sizes - centres,
        1 / (variances + 1 / (sizes * estimates.precisions)),
    )
    weighted = loadings * weights[:, None]
    information = weighted @ loadings.mT + sizes[..., None] * np.eye(loadings.shape[1])
    scores = np.linalg.solve(information, weighted @ gaps[..., None])
    return centres + variances * weights * (gaps - (scores.mT @ loadings)[:, 0])


def refit(priors: ColumnPriors, sums: Sums, start: Estimates) -> Refit:
    """One round of updates, given the scores that were expected at `start`."""
    sets, rows = len(start.loadings), sums.sizes.sum()
    sums, loadings = _fit_loadings(priors, sums, start)
    centres, means = _fit_means(priors, sums, loadings.means, start)
    spreads = sums.by_set(sums.score_products, sets).diagonal(axis1=1, axis2=2)
    misfits = sums.misfits(means.means, loadings.means) + sums.sizes @ means.variances
    misfits += np.einsum("sf,sfc->c", spreads, loadings.variances)
    shape, rates = priors.shape + rows / 2, priors.rates + misfits / 2
    logs = (
        gammaln(shape)
        - gammaln(priors.shape)
        + priors.shape * np.log(priors.rates)
        - shape * np.log(rates)
    )
    log_marginal = (logs - rows * LOG_2PI / 2).sum() - loadings.divergence - means.divergence

    precisions, k = shape / rates, len(sums.sizes)
    of_means = _matching_variances(means.chances, priors.levels, precisions * rows / k)
    of_loadings = _matching_variances(loadings.chances, priors.levels, precisions * rows / sets)
    stretches = _best_stretches(sums, loadings, of_loadings, spreads)
    doubts = loadings.variances @ precisions / stretches
    weights = np.array([means.weights, loadings.weights])
    found = Estimates(
        means.means, loadings.means / np.sqrt(stretches)[..., None], precisions, weights, doubts
    )
    found = found._replace(means=_integrated_means(sums, found, centres, of_means))
    leverages = means.variances @ precisions + doubts.sum(axis=1)
    return Refit(found, np.array([centres, of_means, of_loadings]), leverages, float(log_marginal))
