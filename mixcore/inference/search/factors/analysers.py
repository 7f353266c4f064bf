"""Variational EM for a mixture of factor analysers, from a clustering of the rows.

The family's kernels have a fixed number of factors, and the search changes it at every turn. So
this is in numpy, where the work is a few products of matrices.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import entr, gammaln, softmax

from mixcore.model.families.factors.variational import ColumnPriors, Estimates, Refit, Sums, refit
from mixcore.runtime.packets import Packet
from mixcore.spec.base import Array, Floats

# A row counts for no cluster in which its chance is less than this. Most then have only one.
_LEAST_CHANCE = 1e-3
# Leading axes are found by so many power steps, with so many spare axes to hasten them.
_POWER_STEPS, _SPARE_AXES = 3, 3
# The nominal seconds of one call, of one product of two numbers, and of one coefficient's update.
_CALL, _PRODUCT, _COEFFICIENT = 4e-4, 2e-10, 1e-7
# EM stops when a step gains less than this, and this much more for each value.
_LEAST_GAIN, _GAIN_A_VALUE = 0.05, 5e-6


@dataclass
class Analysers:
    members: Floats
    """(cluster, row): each row's chances, times its count."""
    separate: bool
    found: Refit
    mass: float
    """A lower bound on the log evidence."""

    @property
    def factors(self) -> int:
        return int(self.found.estimates.loadings.shape[1])

    def to_packet(self) -> Packet:
        return vars(self) | {"found": [list(self.found.estimates), *self.found[1:]]}

    @classmethod
    def from_packet(cls, packet: Packet) -> "Analysers":
        estimates, *rest = packet["found"]
        found = Refit(Estimates(*estimates), *rest)
        return cls(packet["members"], packet["separate"], found, packet["mass"])


class Cluster(NamedTuple):
    rows: Floats
    weights: Floats
    sums: Floats


def leading_axes(clusters: list[Cluster], units: Floats, count: int) -> tuple[Floats, Floats]:
    """The largest variances within some clusters, and their axes, of the rows over `units`.

    This is randomised subspace iteration (Halko, Martinsson and Tropp, 2011).
    """
    axes = np.random.default_rng(0).standard_normal(
        (min(count + _SPARE_AXES, len(units)), len(units))
    )
    size = sum(own.weights.sum() for own in clusters)
    for _ in range(_POWER_STEPS):
        scaled, images = np.linalg.qr(axes.T)[0] / units[:, None], 0.0
        for rows, weights, sums in clusters:
            scores = rows @ scaled - sums @ scaled / weights.sum()
            images = images + (scores.T * weights) @ rows
        axes = images / units / size
    _, variances, axes = np.linalg.svd(axes, full_matrices=False)
    return variances[:count], axes[:count]


def _principal_factors(
    variances: Floats, axes: Floats, sizes: Floats, total: float
) -> tuple[float, Floats, float]:
    """A rough log evidence, the loadings and the noise's variance (Tipping and Bishop, 1999).

    Each set of rows has its leading `variances` and `axes`. All the variances add up to `total`.
    """
    _, q, d = axes.shape
    level = max(total - sizes @ variances.sum(axis=1) / sizes.sum(), 1e-6 * total) / (d - q)
    variances = np.maximum(variances, 1.1 * level)
    loadings = np.sqrt(variances - level)[..., None] * axes
    squares = np.square(loadings).mean(axis=0).sum(axis=0) / max(q, 1)
    cost = q * (1 + np.log1p(sizes[:, None] * squares / level)).sum()
    volume = sizes @ (np.log(variances).sum(axis=1) + (d - q) * np.log(level))
    return -(volume + cost) / 2, loadings, level


class Fitter:
    """Fits some rows, and counts the nominal `seconds` that it spends."""

    def __init__(
        self,
        rows: Floats,
        counts: Floats,
        priors: ColumnPriors,
        concentration: float,
        log_priors: Floats,
    ) -> None:
        """`log_priors` has what each number of clusters adds to a bound."""
        self.rows, self.counts, self.priors = np.ascontiguousarray(rows), counts, priors
        self.concentration, self.log_priors = concentration, log_priors
        self.squares, self.seconds = np.einsum("i,ic,ic->c", counts, self.rows, self.rows), 0.0
        self.tolerance = _LEAST_GAIN + _GAIN_A_VALUE * counts.sum() * rows.shape[1]
        self._last: tuple[Floats, list[Cluster]] = np.empty(0), []

    def on(self, rows: Floats) -> "Fitter":
        """The same, for other values in the same rows."""
        return Fitter(rows, self.counts, self.priors, self.concentration, self.log_priors)

    def clusters(self, members: Floats) -> list[Cluster]:
        if members is not self._last[0]:
            pairs = ((self.rows[own > 0], own[own > 0]) for own in members)
            self._last = (
                members,
                [Cluster(rows, weights, weights @ rows) for rows, weights in pairs],
            )
        return self._last[1]

    def _charge(self, products: float, coefficients: float = 0.0) -> None:
        self.seconds += _CALL + _PRODUCT * products * self.rows.size + _COEFFICIENT * coefficients

    def _log_labels(self, members: Floats) -> float:
        """What the labels add to a bound: their prior and their entropy."""
        sizes, each, k = members.sum(axis=1), self.concentration, len(members)
        prior = (
            gammaln(sizes + each).sum()
            - k * gammaln(each)
            + gammaln(k * each)
            - gammaln(k * each + sizes.sum())
        )
        entropy = entr(members / self.counts).sum(axis=0) @ self.counts
        return float(prior + entropy + self.log_priors[min(k, len(self.log_priors) - 1)])

    def _step(self, members: Floats, separate: bool, start: Estimates) -> Analysers:
        """One step of EM for the scores and the parameters, with the labels held."""
        clusters, (sets, q, d) = self.clusters(members), start.loadings.shape
        weighted = start.loadings * start.precisions
        added = np.eye(q) * (1 + np.broadcast_to(start.doubts, (sets, q)))[..., None]
        covariances = np.linalg.inv(weighted @ start.loadings.mT + added)
        readers, k, sizes = covariances @ weighted, len(clusters), members.sum(axis=1)
        scores, products, cross = (
            np.empty((k, q)),
            sizes[:, None, None] * covariances,
            np.empty((k, q, d)),
        )
        for j, (rows, weights, _) in enumerate(clusters):
            own = rows @ readers[j % sets].T - readers[j % sets] @ start.means[j]
            heavy = own.T * weights
            scores[j], cross[j] = heavy.sum(axis=1), heavy @ rows
            products[j] += heavy @ own
        sums = Sums(
            sizes, np.array([own.sums for own in clusters]), self.squares, scores, products, cross
        )
        found = refit(self.priors, sums, start)
        divergence = (
            np.einsum("kff", products).sum()
            - (sizes * (q + np.linalg.slogdet(covariances)[1])).sum()
        )
        self._charge(4 + q, (k + sets * q) * d)
        return Analysers(
            members,
            separate,
            found,
            found.log_marginal - divergence / 2 + self._log_labels(members),
        )

    def _first_estimates(
        self, members: Floats, separate: bool, factors: range, near: Analysers | None
    ) -> Estimates:
        """Those of probabilistic principal components, in units of the noise of a fit `near` by.

        The number of factors is the likeliest of `factors` by a rough reckoning.
        """
        clusters, sizes = self.clusters(members), members.sum(axis=1)
        means = np.array([own.sums for own in clusters]) / sizes[:, None]
        within = (
            np.maximum(self.squares - sizes @ means**2, 0.0) + 2 * self.priors.rates
        ) / sizes.sum()
        sets, sizes = (
            ([[own] for own in clusters], sizes)
            if separate
            else ([clusters], sizes.sum(keepdims=True))
        )
        noise = np.minimum(1 / near.found.estimates.precisions, within) if near else within
        variances, axes = np.empty((len(sets), 0)), np.empty((len(sets), 0, len(noise)))
        if factors[-1]:
            found = (leading_axes(own, np.sqrt(noise), factors[-1]) for own in sets)
            variances, axes = map(np.array, zip(*found, strict=True))
            self._charge(_POWER_STEPS * (4 + factors[-1] + _SPARE_AXES))
        total = float((within / noise).sum())
        ways = (_principal_factors(variances[:, :q], axes[:, :q], sizes, total) for q in factors)
        _, loadings, level = max(ways, key=lambda way: way[0])
        precisions = 1 / np.minimum(level * noise, within) if loadings.size else 1 / within
        estimates = Estimates(means, loadings * np.sqrt(noise), precisions)
        return estimates._replace(weights=near.found.estimates.weights) if near else estimates

    def log_chances(self, fit: Analysers) -> Floats:
        """(cluster, row): log weights plus log densities, but for a term that is the row's own.

        Each row is judged as if it had been left out. In many columns it would otherwise pull its
        cluster so far towards itself that it never left.
        """
        (means, loadings, precisions, *_), sizes = fit.found.estimates, fit.members.sum(axis=1)
        (sets, q, d), weighted = loadings.shape, loadings * precisions
        roots = np.linalg.cholesky(weighted @ loadings.mT + np.eye(q))
        readers, pulls = np.linalg.solve(roots, weighted), means * precisions
        images = np.vstack([pulls, readers.reshape(-1, d)]) @ self.rows.T
        white = images[len(means) :].reshape(sets, q, len(self.rows)) - readers @ means[..., None]
        offsets = np.log(sizes + self.concentration) - (pulls * means).sum(axis=1) / 2
        offsets = offsets - np.log(roots.diagonal(axis1=1, axis2=2)).sum(axis=1)
        logs = images[: len(means)] + np.einsum("kfi,kfi->ki", white, white) / 2 + offsets[:, None]
        self._charge(8 + len(images) / 3)
        return logs - fit.found.leverages[:, None] * fit.members / self.counts

    def members(self, logs: Floats) -> tuple[Floats, Array]:
        """The rows' weights given their `log_chances`, and which clusters are left with any."""
        chances = softmax(logs, axis=0)
        kept = chances @ self.counts >= min(0.5, self.counts.sum() / len(logs))
        chances = chances if kept.all() else softmax(logs[kept], axis=0)
        chances[chances < _LEAST_CHANCE] = 0.0
        members = chances * (self.counts / chances.sum(axis=0))
        kept[kept] = members.any(axis=1)
        return members[members.any(axis=1)], kept

    def _relabelled(self, fit: Analysers) -> Analysers:
        (members, kept), own = self.members(self.log_chances(fit)), fit.found.estimates
        own = own._replace(means=own.means[kept])
        if fit.separate:
            own = own._replace(loadings=own.loadings[kept], doubts=np.asarray(own.doubts)[kept])
        return self._step(members, fit.separate, own)

    def climbed(
        self, fit: Analysers, steps: int, rival: float = -np.inf, *, hold: bool = False
    ) -> Analysers:
        """The best fit within some steps of EM. It gives up if a `rival` mass is out of reach."""
        best = fit
        for left in range(steps, 0, -1):
            held = hold or len(fit.members) == 1
            fit = (
                self._step(fit.members, fit.separate, fit.found.estimates)
                if held
                else self._relabelled(fit)
            )
            gain, best = fit.mass - best.mass, fit if fit.mass > best.mass else best
            if not gain > self.tolerance or best.mass + 2 * left * gain < rival:
                break
        return best

    def begun(
        self, members: Floats, separate: bool, factors: range, near: Analysers | None
    ) -> Analysers:
        """A rough fit with the labels held, and one of some numbers of factors."""
        fit = self._step(members, separate, self._first_estimates(members, separate, factors, near))
        return self._step(members, separate, fit.found.estimates)

    def without_weakest(self, fit: Analysers) -> Analysers:
        """A rough fit with one factor fewer."""
        own = fit.found.estimates
        axes = np.linalg.eigh(own.loadings * own.precisions @ own.loadings.mT)[1][..., 1:]
        doubts = (np.square(axes) * np.asarray(own.doubts)[..., None]).sum(axis=1)
        return self._step(
            fit.members, fit.separate, own._replace(loadings=axes.mT @ own.loadings, doubts=doubts)
        )
