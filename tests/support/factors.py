"""The factor model's prior, simulated with numpy alone, and tables with many columns."""

from typing import NamedTuple

import numpy as np

from mixcore.model.families.factors.layout import LEVELS


def factor_prior(columns):
    rates, units = np.linspace(1.0, 2.0, columns), np.linspace(2.0, 1.0, columns)
    return {"mean": [0.5] * columns, "mean_variance": [*units], "shape": 3.0, "rate": [*rates]}


def factor_model(columns, factors, loadings):
    form = {"covariance": "factor", "factors": factors, "loadings": loadings}
    return form | {"family": "multivariate_normal", "prior": factor_prior(columns)}


class Analysers(NamedTuple):
    """One draw of all the parameters. Every component has a copy of any shared loadings."""

    level_weights: np.ndarray
    centres: np.ndarray
    mean_variances: np.ndarray
    loading_variances: np.ndarray
    precisions: np.ndarray
    multipliers: np.ndarray
    means: np.ndarray
    loadings: np.ndarray

    @classmethod
    def drawn(cls, model, components, rng):
        centre, unit, shape, rate = (np.array(model["prior"][name]) for name in factor_prior(1))
        d, weights = len(centre), rng.dirichlet(np.ones(len(LEVELS)), 2)
        of_means, of_loadings = (unit * rng.choice(LEVELS, d, p=own) for own in weights)
        centres = rng.normal(centre, np.sqrt(2.5 * unit - of_means))
        means = rng.normal(centres, np.sqrt(of_means), (components, d))
        sets = components if model["loadings"] == "own" else 1
        loadings = np.sqrt(of_loadings) * rng.normal(size=(sets, model["factors"], d))
        rows = rng.normal(size=(sets, model["factors"] + 1, model["factors"]))
        loadings = np.linalg.cholesky(np.linalg.inv(rows.mT @ rows)) @ loadings
        loadings = np.broadcast_to(loadings, (components, *loadings.shape[1:]))
        means += (rng.normal(0, 2, (components, 1, model["factors"])) @ loadings)[:, 0]
        noise = rng.gamma(shape, 1 / rate), rng.random(components)
        return cls(weights, centres, of_means, of_loadings, *noise, means, loadings)

    @property
    def covariances(self):
        return (
            self.loadings.mT @ self.loadings
            + np.diag(1 / self.precisions) / self.multipliers[:, None, None]
        )

    def rows(self, labels, rng):
        roots = np.linalg.cholesky(self.covariances)[labels]
        white = rng.normal(size=(len(labels), len(self.centres), 1))
        return self.means[labels] + (roots @ white)[..., 0]


def few_rows(rng):
    """Four groups of 18 rows in 24 columns, about nine standard deviations apart."""
    labels = np.repeat(range(4), 18)
    return 1.3 * rng.normal(size=(4, 24))[labels] + rng.normal(size=(72, 24)), labels


def few_telling(rng, columns=1000):
    """Three groups in 300 rows. The first 40 columns have means of -1, 0 and 1, in some order."""
    labels, values = rng.integers(3, size=300), rng.normal(size=(300, columns))
    values[:, :40] += rng.permuted(np.tile([[-1], [0], [1]], 40), axis=0)[labels]
    return values, labels


def under_factors(rng, groups=3, rows=400, columns=100):
    """Groups whose means vary a fiftieth as much as three factors that they share."""
    labels = rng.integers(groups, size=rows)
    common = rng.normal(size=(rows, 3)) @ rng.normal(0, 2, (3, columns))
    means = rng.normal(0, 0.5, (groups, columns))
    return means[labels] + common + rng.normal(size=(rows, columns)), labels


def low_rank(rng, groups=10, rows=5000, columns=384, rank=5, apart=0.3):
    """Groups that each have their own factors, and means that vary by `apart` in each column."""
    labels, values = rng.integers(groups, size=rows), rng.normal(size=(rows, columns))
    for own in labels == np.arange(groups)[:, None]:
        common = rng.normal(size=(own.sum(), rank)) @ rng.normal(0, 0.5, (rank, columns))
        values[own] += rng.normal(0, apart, columns) + common
    return values, labels
