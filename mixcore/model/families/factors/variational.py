"""The variational posterior of a factor mixture's parameters, given statistics of its scores.

It is the M-step of variational EM (Ghahramani and Beal, 2000), and its bound compares numbers of
components and of factors. Each column's means and loadings keep a chance of every level, as in
adaptive shrinkage (Stephens, 2017).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from mixcore.kernels.vector_math import LOG_2, LOG_2PI
from mixcore.model.families.factors.estimates import ColumnPriors, Estimates, Refit, Sums
from mixcore.model.families.factors.layout import N_LEVELS, OFFSET_VARIANCE, WHOLE
from mixcore.spec.base import Floats

# The steps of EM for the levels' weights. They go on from where the last update left them.
_WEIGHT_STEPS = 12
_PRIOR_WEIGHTS = np.random.default_rng(0).dirichlet(np.ones(N_LEVELS), 32)


def _by_set(each: Floats, sets: int) -> Floats:
    return each if sets == len(each) else each.sum(axis=0, keepdims=True)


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


def _fit_loadings(
    priors: ColumnPriors, sums: Sums, start: Estimates
) -> tuple[Floats, _Coefficients, Floats]:
    """Return axes on which the loadings are independent, their law there, and new strengths."""
    sets, precisions = len(start.loadings), start.precisions
    roots = np.linalg.cholesky(start.strengths)
    spreads, axes = np.linalg.eigh(roots.mT @ _by_set(sums.score_products, sets) @ roots)
    axes = roots @ axes
    pulls = axes.mT @ _by_set(sums.centred_cross(start.intercepts), sets) * precisions
    information = spreads[..., None] * precisions
    levels = priors.levels[:, None, None]
    shares = 1 / (1 + levels * information)
    variances = levels * shares
    logs = np.log(shares).sum(axis=(1, 2)) + np.einsum("lsfc,sfc->lc", variances, pulls**2)
    chances, weights, evidence = _weigh_levels(logs / 2, start.weights[1])
    variance = np.einsum("lc,lsfc->sfc", chances, variances)
    means = pulls * variance
    squares = variance + pulls**2 * np.einsum("lc,lsfc,lsfc->sfc", chances, variances, variances)
    divergence = (pulls * means - information * squares / 2).sum() - evidence
    q, d = pulls.shape[1:]
    scaled = variances * pulls * np.sqrt(chances / priors.levels)[:, None, None]
    seen = (scaled @ scaled.mT).sum(axis=0) + np.einsum("lc,lsfc->sf", chances, shares)[
        ..., None
    ] * np.eye(q)
    scales = np.eye(q) + axes @ seen @ axes.mT
    # What it costs that the strengths are unknown: their marginal likelihood over that at `start`.
    halves = (q + 1 - np.arange(q)) / 2
    gain = (
        sets * (gammaln(halves + d / 2) - gammaln(halves) + d * LOG_2 / 2).sum()
        + np.einsum("sff", seen).sum() / 2
    )
    gain += (
        d * np.linalg.slogdet(start.strengths)[1] - (q + 1 + d) * np.linalg.slogdet(scales)[1]
    ).sum() / 2
    law = _Coefficients(means, squares - means**2, chances, weights, divergence - gain)
    return axes, law, scales / (q + 1 + d)


def _fit_means(
    priors: ColumnPriors, sums: Sums, loadings: Floats, start: Estimates
) -> tuple[Floats, _Coefficients]:
    """Return the columns' centres too."""
    sizes, levels = np.maximum(sums.sizes, 1e-100)[:, None], priors.levels[:, None]
    gaps = (sums.sums - (sums.scores[:, None] @ loadings)[:, 0]) / sizes - priors.centres
    information = sizes * start.precisions
    shares = 1 / (1 + levels * information)
    trust = shares * information
    before = WHOLE * priors.units - priors.levels
    centre_variance, pull = 1 / (1 / before + trust.sum(axis=1)), (trust * gaps).sum(axis=1)
    logs = (
        (np.log(shares) - trust * gaps**2).sum(axis=1)
        + np.log(centre_variance / before)
        + centre_variance * pull**2
    )
    chances, weights, evidence = _weigh_levels(logs / 2, start.weights[0])
    errors = shares * ((centre_variance * pull)[:, None] - gaps)
    error = np.einsum("lc,lkc->kc", chances, errors)
    squares = np.einsum(
        "lc,lkc->kc", chances, errors**2 + shares * (levels + shares * centre_variance[:, None])
    )
    divergence = -(information * squares).sum() / 2 - evidence
    law = _Coefficients(
        priors.centres + gaps + error, squares - error**2, chances, weights, divergence
    )
    return priors.centres + (chances * centre_variance * pull).sum(axis=0), law


def with_likeliest_means(
    estimates: Estimates, sizes: Floats, averages: Floats, centres: Floats, variances: Floats
) -> Estimates:
    """The likeliest intercepts and offsets, with the scores integrated out."""
    loadings, gaps, sizes = estimates.loadings, averages - centres, sizes[:, None]
    weights = 1 / (variances + 1 / (sizes * estimates.multipliers[:, None] * estimates.precisions))
    weighted, ridges = loadings * weights[:, None], 1 / (OFFSET_VARIANCE + 1 / sizes)
    information = weighted @ loadings.mT + ridges[..., None] * np.eye(loadings.shape[1])
    scores = np.linalg.solve(information, weighted @ gaps[..., None])
    intercepts = centres + variances * weights * (gaps - (scores.mT @ loadings)[:, 0])
    return estimates._replace(
        intercepts=intercepts, offsets=scores[..., 0] * ridges * OFFSET_VARIANCE
    )


def _fit_noise(
    priors: ColumnPriors, sizes: Floats, misfits: Floats, held: Floats
) -> tuple[Floats, Floats, float]:
    """Return the precisions, new multipliers, and the rows' log density under those `held`.

    The multipliers count by Laplace's approximation, all but the largest: the precisions make up
    for that one.
    """
    rows, d, shapes = sizes.sum(), misfits.shape[1], 1 + sizes * misfits.shape[1] / 2
    shape, rates = priors.shape + rows / 2, priors.rates + held @ misfits / 2
    logs = (
        gammaln(shape)
        - gammaln(priors.shape)
        + priors.shape * np.log(priors.rates)
        - shape * np.log(rates)
    )
    volumes = np.delete(np.log(held) + np.minimum(LOG_2PI - np.log(shapes), 0) / 2, held.argmax())
    log_density = logs.sum() + d * sizes @ (np.log(held) - LOG_2PI) / 2 + volumes.sum()
    multipliers = np.minimum(2 * shapes / (misfits @ (shape / rates) + 1e-100), 1.0)
    return shape / rates * multipliers.max(), multipliers / multipliers.max(), float(log_density)


def refit(priors: ColumnPriors, sums: Sums, start: Estimates) -> Refit:
    """One round of updates, given the scores, with their offsets, that were expected at `start`."""
    (sets, q, _), sizes = start.loadings.shape, np.maximum(sums.sizes, 1e-100)
    weighted = sums.times(start.multipliers)
    axes, turned, strengths = _fit_loadings(priors, weighted, start)
    loadings = axes @ turned.means
    centres, means = _fit_means(priors, weighted, loadings, start)
    spreads = (axes * (sums.score_products @ axes)).sum(axis=1)
    misfits = sums.misfits(means.means, loadings) + sizes[:, None] * means.variances
    misfits += (spreads[:, None] @ turned.variances)[:, 0]
    precisions, multipliers, log_marginal = _fit_noise(priors, sizes, misfits, start.multipliers)
    products = _by_set(sums.prior_products(), sets)
    log_marginal -= (
        np.einsum("sff", products).sum() + q * np.log1p(OFFSET_VARIANCE * sizes).sum()
    ) / 2
    log_marginal -= turned.divergence + means.divergence

    information = precisions * (sizes @ multipliers)
    of_means = _matching_variances(means.chances, priors.levels, information / len(sizes))
    of_loadings = _matching_variances(
        turned.chances,
        priors.levels,
        information / sets * np.einsum("sff", strengths).mean() / max(q, 1),
    )

    # Without the best stretch of the scores, EM creeps along their scale (Luttinen and Ilin, 2010).
    change = np.linalg.cholesky(products + np.linalg.inv(strengths)).mT
    change /= np.sqrt(_by_set(sizes, sets) + q + 1)[:, None, None]
    axes, strengths = change @ axes, change @ strengths @ change.mT
    loading_spreads = axes * (turned.variances @ precisions)[:, None] @ axes.mT
    weights = np.array([means.weights, turned.weights])
    found = Estimates(
        means.means,
        start.offsets,
        change @ loadings,
        precisions,
        multipliers,
        weights,
        loading_spreads,
        strengths,
    )
    found = with_likeliest_means(found, sizes, sums.sums / sizes[:, None], centres, of_means)
    leverages = multipliers * (means.variances @ precisions + np.einsum("sff->s", loading_spreads))
    return Refit(found, np.array([centres, of_means, of_loadings]), leverages, float(log_marginal))
