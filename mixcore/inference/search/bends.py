"""Which columns to put on an asinh scale, and where each bends, given some clusters of the rows.

A choice is scored as Box and Cox (1964) score a power: by the normal likelihood within the
clusters, with the transform's Jacobian.
"""

import numpy as np

from mixcore.model.blocks import Blocks
from mixcore.model.families.normals.multivariate import MultivariateNormal
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.model import LEAST_BEND

# The bends that a column may have. More fit a little better, and their cost grows as the square.
_CANDIDATES = 7
# With fewer different values a column is codes, and has no shape to straighten.
_LEAST_VALUES = 10
_SWEEPS = 3
# A value that more than this share of the rows have is a point mass.
_POINT_MASS = 0.25
# A normal column passes this about once in a thousand times, in a hundred rows or more.
_FAR_FROM_NORMAL = 30.0


def _candidate_bends(column: Floats) -> Floats:
    """Infinity, which is no transform, and then bends from a mild one down to a logarithm."""
    values = np.unique(column)
    if len(values) < _LEAST_VALUES:
        return np.full(1 + _CANDIDATES, np.inf)
    sizes = np.abs(column[column != 0])
    # A sharper bend would make a spike of the values nearest to 0, which may be tied or rounded.
    least = np.quantile(sizes, 0.02) / (8 if values[0] > 0 else 1)
    mildest, sharpest = (max(float(end), LEAST_BEND) for end in (np.quantile(sizes, 0.8), least))
    return np.r_[np.inf, np.geomspace(mildest, sharpest, _CANDIDATES)]


class _Scores:
    """The score of each choice of bends, for columns that share a covariance."""

    def __init__(self, values: Floats, bends: Floats, members: Floats) -> None:
        """`bends` is (column, candidate), and `members` (cluster, row) has the rows' weights."""
        bent, counts = np.isfinite(bends), members.sum(axis=0)
        cells, finite = values[..., None], np.where(bent, bends, 1.0)
        scaled = np.where(bent, np.arcsinh(cells / finite), cells).reshape(len(values), -1)
        scaled -= scaled.mean(axis=0)
        units = scaled.std(axis=0) + 1e-300
        scaled /= units
        slopes = -np.log(np.hypot(cells, finite)) * bent
        self.width, self.sizes = bends.shape[1], members.sum(axis=1)
        # A bend is one more parameter, and is charged as Schwarz (1978) charges one.
        charge = bent.ravel() * (0.5 * np.log(counts.sum()) + 1)
        self.own = counts @ slopes.reshape(len(values), -1) - counts.sum() * np.log(units) - charge
        gaps = (scaled - own @ scaled / own.sum() for own in members)
        scatters = np.array([(gap.T * own) @ gap for gap, own in zip(gaps, members, strict=True)])
        # Clusters lean on their pooled covariance as they do under the default prior.
        self.dof = 2.0 * (len(bends) + 1)
        pooled = scatters.sum(axis=0)
        # The ridge, of one row's worth for each column, serves tables with few rows.
        pooled += np.diag(pooled.diagonal() * len(bends) / counts.sum() + 1e-9)
        pooled *= self.dof / counts.sum()
        self.matrices = np.concatenate([scatters + pooled, pooled[None]])
        self.powers = np.r_[-(self.sizes + self.dof), len(self.sizes) * self.dof] / 2

    def of(self, choices: Ints) -> Floats:
        """The score of each of some choices, which are (choice, column) indices of candidates."""
        at = choices + self.width * np.arange(choices.shape[1])
        log_volumes = np.linalg.slogdet(self.matrices[:, at[:, :, None], at[:, None, :]])[1]
        return self.powers @ log_volumes + self.own[at].sum(axis=1)

    def alone(self) -> Ints:
        """Each column's best candidate, were the columns independent."""
        scores = self.powers @ np.log(self.matrices.diagonal(axis1=1, axis2=2)) + self.own
        return scores.reshape(-1, self.width).argmax(axis=1)

    def climbed(self, choice: Ints) -> Ints:
        """The choice that changing one column at a time leads to."""
        for _ in range(_SWEEPS):
            before = choice
            for column in range(len(choice)):
                others = np.tile(choice, (self.width, 1))
                others[:, column] = np.arange(self.width)
                choice = others[self.of(others).argmax()]
            if (choice == before).all():
                break
        return choice


def _best_bends(values: Floats, members: Floats, free: Array, held: Floats) -> tuple[Floats, float]:
    """Return each column's bend, and what they gain over those `held`. Only the `free` may bend."""
    bends = np.where(free[:, None], [_candidate_bends(column) for column in values.T], np.inf)
    if np.isinf(bends).all():
        return held, 0.0
    scores, now = _Scores(values, bends, members), (bends == held[:, None]).argmax(axis=1)
    # Columns that grow together stay in line only if they are all bent at once.
    starts = np.unique([scores.alone(), np.full(len(bends), _CANDIDATES)], axis=0)
    choices = np.array([now, 0 * now, *map(scores.climbed, starts)])
    gains = scores.of(choices)
    return bends[np.arange(len(bends)), choices[gains.argmax()]], float(gains.max() - gains[0])


def _far_from_normal(values: Floats, members: Floats) -> Array:
    """Which columns are skewed or long-tailed within the clusters (Jarque and Bera, 1987).

    Among many columns, trying every bend of each would be slow, and a few would gain by chance.
    """
    labels, counts = members.argmax(axis=0), members.sum(axis=0)
    gaps = values - (members @ values / members.sum(axis=1)[:, None])[labels]
    gaps /= np.abs(gaps).max(axis=0) + 1e-300
    squares, shares = gaps**2, counts / counts.sum()
    second, third, fourth = (
        shares @ squares + 1e-100,
        shares @ (squares * gaps),
        shares @ squares**2,
    )
    excess = np.maximum(fourth / second**2 - 3, 0.0)
    return np.asarray(counts.sum() * (third**2 / second**3 / 6 + excess**2 / 24) > _FAR_FROM_NORMAL)


def suggested_bends(
    blocks: Blocks, values: Floats, members: Floats, held: Floats
) -> tuple[Floats, float]:
    """Return the best bend for each column that may learn one, and the gain over those `held`.

    `members` is (cluster, row): each row's weight in each cluster.
    """
    free = np.array([name in (blocks.model.learn_transforms or ()) for name in blocks.names])
    bends, gain = held.copy(), 0.0
    if blocks.factor:
        # Point masses are not set apart here, and a bend would gain merely by squeezing one.
        ordered, reach = np.sort(values, axis=0), int(_POINT_MASS * len(values)) + 1
        tied = (ordered[reach:] == ordered[:-reach]).any(axis=0)
        free &= _far_from_normal(values, members) & ~tied
    for block in blocks.modelled:
        joint = isinstance(block.family, MultivariateNormal)
        for own in [block.columns] if joint else block.columns[:, None]:
            if free[own].any():
                bends[own], more = _best_bends(values[:, own], members, free[own], held[own])
                gain += more
    return bends, gain
