"""The prior on the number of components k, and what it says of the t that are occupied."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln, gammaln, logsumexp

from mixcore.spec.base import Floats
from mixcore.spec.model import MAX_COMPONENTS, ModelSpec, UniformComponents


def log_prior_on_components(model: ModelSpec) -> Floats:
    """The normalised log prior of each number of components, from 0 to the most possible."""
    given, law = model.components, model.components_prior
    if isinstance(given, int | list):
        k = np.arange(np.max(given) + 1)
        logs = np.where(np.isin(k, given), 0.0, -np.inf)
    elif isinstance(law, UniformComponents):
        logs = np.zeros(law.most + 1)
    else:
        k = np.arange(MAX_COMPONENTS + 1)
        logs = k * np.log(law.mean if law else 1.0) - gammaln(k + 1)
    logs[0] = -np.inf
    return logs - logsumexp(logs)


@dataclass(frozen=True)
class ComponentCounts:
    """How the numbers of components and of clusters are related (Miller and Harrison, 2018).

    It holds for `size` observations under symmetric Dirichlet weights.
    """

    log_prior: Floats
    concentration: float
    size: float

    @cached_property
    def _log_terms(self) -> Floats:
        """(t, k): the prior of k times that of a partition into t, but for its clusters' sizes."""
        k, t = np.arange(len(self.log_prior)), np.arange(len(self.log_prior) + 1)[:, None]
        total = np.maximum(k, 1) * self.concentration
        terms = self.log_prior + gammaln(k + 1) - gammaln(np.maximum(k - t, 0) + 1)
        terms += t * np.log(self.concentration) + betaln(total, self.size)
        return np.where(k >= t, terms, -np.inf)

    @cached_property
    def log_v(self) -> Floats:
        """The log of V(t), the factor in a partition's prior that depends on its t clusters.

        It runs to one more cluster than is possible, and omits a constant that would swamp it.
        """
        top = np.maximum(self._log_terms.max(axis=1), -1e300)
        with np.errstate(divide="ignore"):
            return top + np.log(np.exp(self._log_terms - top[:, None]).sum(axis=1))

    @cached_property
    def given_clusters(self) -> Floats:
        """(t, k): the chance of k components, given t clusters."""
        return np.exp(self._log_terms[:-1] - self.log_v[:-1, None])

    @cached_property
    def cumulative(self) -> Floats:
        sums = np.cumsum(self.given_clusters, axis=1)
        return sums / sums[:, -1:]
