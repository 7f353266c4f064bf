"""Exact posteriors of infinite mixtures, by summing over every partition of a small sample."""

import itertools
from functools import cache

import numpy as np
from scipy import stats
from scipy.special import comb, gammaln, logsumexp

from tests.support.exact import log_predictive, subset_marginals


def partitions(size):
    """(partition, cluster): each cluster's members as a bit mask, or 0."""
    masks = np.zeros((1, size), dtype=np.int64)
    for point in range(size):
        clusters = np.count_nonzero(masks, axis=1)
        old, joined = np.nonzero(np.arange(size) <= clusters[:, None])
        masks = masks[old]
        masks[np.arange(len(old)), joined] += 1 << point
    return masks


def concentrations(given):
    """Quadrature nodes for the concentration, and their log prior masses."""
    if not isinstance(given, dict):
        return np.array([float(given)]), np.zeros(1)
    nodes = np.exp(np.linspace(-200, 8, 8000))
    masses = stats.gamma.logpdf(nodes, given["shape"], scale=1 / given["rate"]) + np.log(nodes)
    return nodes, masses - logsumexp(masses)


class ExactProcess:
    """A Dirichlet or Pitman-Yor mixture, with `model` as a request gives it."""

    def __init__(self, values, model):
        self.values, self.model, n = np.array(values, dtype=float), model, len(values)
        self.discount = discount = model["weights"].get("discount", 0.0)
        self.masks = partitions(n)
        self.sizes, self.counts = np.bitwise_count(self.masks), np.count_nonzero(self.masks, axis=1)
        # By concentration and number of clusters.
        self.nodes, masses = concentrations(model["weights"]["concentration"])
        factors = np.log(self.nodes[:, None] + discount * np.arange(n)).cumsum(axis=1)
        factors += (masses + gammaln(self.nodes) - gammaln(self.nodes + n))[:, None]
        by_count = logsumexp(factors, axis=0)
        self.given_count = np.exp(factors - by_count)
        cohesion = np.r_[0, gammaln(np.arange(1, n + 1) - discount) - gammaln(1 - discount)]
        marginals = subset_marginals(model, model["prior"], self.values)
        joint = by_count[self.counts - 1] + (cohesion[self.sizes] + marginals[self.masks]).sum(1)
        self.probabilities = np.exp(joint - logsumexp(joint))
        self.clusters = np.bincount(self.counts - 1, self.probabilities)
        """The chances of 1, 2, ... clusters."""
        self.mean_clusters = self.probabilities @ self.counts
        self.mean_concentration = self.nodes @ self.given_count @ self.clusters

    def density(self, points):
        """The posterior predictive density at each point."""
        n, prior = len(self.values), self.model["prior"]
        unit = (1 / (self.nodes + n) @ self.given_count)[self.counts - 1]
        weights = np.maximum(self.sizes - self.discount, 0) * unit[:, None]
        by_subset = np.bincount(self.masks.ravel(), (self.probabilities[:, None] * weights).ravel())
        by_subset[0] = 1 - by_subset.sum()
        bits = np.arange(2**n)[:, None] >> np.arange(n) & 1
        subsets = [self.values[row == 1] for row in bits]
        return np.array(
            [
                by_subset @ np.exp([log_predictive(self.model, prior, s, new) for s in subsets])
                for new in np.array(points, dtype=float)
            ]
        )


def mean_clusters_of_counted(values, counts, shape, rate, concentration):
    """For Poisson values with counts, by recursion on what the first copy's cluster leaves over."""
    values = np.array(values)

    @cache
    def cohesion(taken):
        size, events = sum(taken), values @ taken
        marginal = gammaln(shape + events) - gammaln(shape) + shape * np.log(rate)
        marginal -= (shape + events) * np.log(rate + size)
        return concentration * np.exp(gammaln(size) + marginal)

    @cache
    def sums(left):
        """The total mass of the partitions of `left`, and that times their mean size."""
        if not any(left):
            return np.array([1.0, 0.0])
        first = np.eye(len(left), dtype=int)[np.flatnonzero(left)[0]]
        others, total = left - first, np.zeros(2)
        for joined in itertools.product(*map(range, others + 1)):
            mass, moment = sums(tuple(others - joined))
            ways = comb(others, joined).prod() * cohesion(tuple(first + joined))
            total += ways * np.array([mass, moment + mass])
        return total

    mass, moment = sums(tuple(counts))
    return moment / mass
