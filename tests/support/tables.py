"""Simulated tables of many shapes, each a function from a generator to its values and classes."""

import numpy as np
from scipy.special import comb


def agreement(first, second):
    """The adjusted Rand index (Hubert and Arabie, 1985)."""
    rows, columns = (np.unique(labels, return_inverse=True)[1] for labels in (first, second))
    table = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(table, (rows, columns), 1)
    both, one, other = (comb(part, 2).sum() for part in (table, table.sum(0), table.sum(1)))
    expected = one * other / comb(len(rows), 2)
    best = (one + other) / 2 - expected
    return (both - expected) / best if best else 1.0


def _groups(sizes, columns, spread, shape=lambda rng, d: np.eye(d), noise="normal", step=None):
    """`shape` gives each group's square root of its covariance."""

    def make(rng):
        parts = []
        for size in sizes:
            white = (
                rng.standard_t(6, (size, columns))
                if noise == "t"
                else rng.normal(size=(size, columns))
            )
            parts.append(spread * rng.normal(size=columns) + white @ shape(rng, columns))
        values = np.concatenate(parts)
        return np.round(values / step) * step if step else values, np.repeat(
            range(len(sizes)), sizes
        )

    return make


def _tilted(rng, columns):
    return rng.normal(size=(columns, columns)) / np.sqrt(columns)


def _scaled(rng, columns):
    return np.exp(rng.normal(0, 0.8)) * np.eye(columns)


def _parallel(rng):
    labels = rng.integers(3, size=300)
    values = np.c_[8 * rng.normal(size=300), 4 * labels + rng.normal(size=300)]
    return values @ [[1, 1], [-0.2, 0.2]], labels


def _among_noise_columns(rng):
    values, labels = _groups([100] * 3, 2, 5)(rng)
    return np.c_[values, rng.normal(size=(300, 6))], labels


def grid_of_groups(rng, columns=2):
    """Thirty groups of fifty, ten standard deviations apart."""
    labels = np.repeat(np.arange(30), 50)
    centres = labels[:, None] if columns == 1 else np.c_[labels // 6, labels % 6]
    return 10 * centres + rng.normal(size=(1500, columns)), labels


def wide(rng):
    labels = np.repeat([0, 1, 2], 30)
    return 1.5 * rng.normal(size=(3, 25))[labels] + rng.normal(size=(90, 25)), labels


SIMULATED = {
    "round": _groups([80] * 4, 3, 3),
    "tilted": _groups([120] * 4, 5, 1.2, _tilted),
    "unequal sizes": _groups([400, 80, 15], 4, 3),
    "unequal widths": _groups([100] * 4, 3, 3, _scaled),
    "few rows": _groups([12] * 3, 4, 3),
    "heavy tails": _groups([150] * 3, 4, 3, noise="t"),
    "rounded": _groups([150] * 3, 3, 4, step=1.0),
    "twelve columns": _groups([60] * 5, 12, 1.2),
    "parallel": _parallel,
    "noise columns": _among_noise_columns,
    "wide": wide,
    "thirty": grid_of_groups,
}


def answers(rng, classes, questions):
    """Codes from 0 to 2, for latent classes whose probabilities are drawn at random."""
    probabilities = rng.dirichlet([0.8] * 3, (classes.max() + 1, questions))
    return (probabilities[classes].cumsum(axis=2) < rng.random((len(classes), questions, 1))).sum(
        axis=2
    )
