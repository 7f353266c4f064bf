"""Variational EM for a mixture of factor analysers, from a clustering of the rows.

The family's kernels have a fixed number of factors, and the search changes it at every turn. So
this is in numpy, where the work is a few products of matrices.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import entr, gammaln, softmax

from mixcore.inference.search.factors.principal import (
    POWER_STEPS,
    SPARE_AXES,
    Cluster,
    first_estimates,
)
from mixcore.model.families.factors.estimates import (
    ColumnPriors,
    Estimates,
    Refit,
    Sums,
)
from mixcore.model.families.factors.layout import LEVELS
from mixcore.model.families.factors.variational import refit, with_likeliest_means
from mixcore.runtime.packets import Packet
from mixcore.spec.base import Array, Floats

# A row counts for no cluster in which its chance is less than this. Most then have only one.
_LEAST_CHANCE = 1e-3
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
    """The variational bound on the log evidence, which is approximate in a few small terms."""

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
        self.squares, self.seconds = np.square(self.rows), 0.0
        self.tolerance = _LEAST_GAIN + _GAIN_A_VALUE * counts.sum() * rows.shape[1]
        self._last: tuple[Floats, list[Cluster]] = np.empty(0), []

    def on(self, rows: Floats) -> "Fitter":
        """The same, for other values in the same rows."""
        return Fitter(rows, self.counts, self.priors, self.concentration, self.log_priors)

    def clusters(self, members: Floats) -> list[Cluster]:
        if members is not self._last[0]:
            self._last = members, []
            for own, sums, squares in zip(
                members, members @ self.rows, members @ self.squares, strict=True
            ):
                self._last[1].append(Cluster(self.rows[own > 0], own[own > 0], sums, squares))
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
        clusters, (sets, q, d), k = self.clusters(members), start.loadings.shape, len(members)
        weighted, multipliers = start.loadings * start.precisions, start.multipliers[:, None, None]
        covariances = np.linalg.inv(
            multipliers * (weighted @ start.loadings.mT + start.loading_spreads) + np.eye(q)
        )
        readers, sizes = multipliers * covariances @ weighted, members.sum(axis=1)
        bases = (covariances @ start.offsets[..., None] - readers @ start.intercepts[..., None])[
            ..., 0
        ]
        scores = np.empty((k, q))
        products = sizes[:, None, None] * covariances
        cross = np.empty((k, q, d))
        for j, (rows, weights, *_) in enumerate(clusters):
            own = rows @ readers[j].T + bases[j]
            heavy = own.T * weights
            scores[j], cross[j] = heavy.sum(axis=1), heavy @ rows
            products[j] += heavy @ own
        sums, squares = np.array([(own.sums, own.squares) for own in clusters]).swapaxes(0, 1)
        found = refit(self.priors, Sums(sizes, sums, squares, scores, products, cross), start)
        entropy = sizes @ (q + np.linalg.slogdet(covariances)[1]) / 2
        self._charge(4 + q, (k + sets * q) * d)
        mass = float(found.log_marginal + entropy + self._log_labels(members))
        return Analysers(members, separate, found, mass if np.isfinite(mass) else -np.inf)

    def log_chances(self, fit: Analysers) -> Floats:
        """(cluster, row): log weights plus log densities, but for a constant.

        Each row is judged as if it had been left out. In many columns it would otherwise pull its
        cluster so far towards itself that it never left.
        """
        own, sizes = fit.found.estimates, fit.members.sum(axis=1)
        (sets, q, d), means, multipliers = own.loadings.shape, own.means, own.multipliers[:, None]
        weighted, pulls = own.loadings * own.precisions, means * own.precisions
        roots = np.linalg.cholesky(multipliers[..., None] * weighted @ own.loadings.mT + np.eye(q))
        images = np.vstack([pulls, weighted.reshape(-1, d)]) @ self.rows.T
        white = np.linalg.inv(roots) @ (
            images[len(means) :].reshape(sets, q, len(self.rows)) - weighted @ means[..., None]
        )
        distances = (
            self.squares @ own.precisions
            - 2 * images[: len(means)]
            + (pulls * means).sum(axis=1)[:, None]
        )
        distances -= multipliers * np.einsum("kfi,kfi->ki", white, white)
        heights = np.log(sizes + self.concentration) - np.log(roots.diagonal(axis1=1, axis2=2)).sum(
            axis=1
        )
        logs = heights[:, None] + (d * np.log(multipliers) - multipliers * distances) / 2
        self._charge(12 + len(images) / 3)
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
        names = ["intercepts", "offsets", "multipliers"]
        names += ["loadings", "loading_spreads", "strengths"] * fit.separate
        start = own._replace(**{name: getattr(own, name)[kept] for name in names})
        return self._step(members, fit.separate, start)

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
        """A rough fit with the labels held, and one of some numbers of factors.

        Clusters may differ in their intercepts, or only along the shared factors of a fit `near`
        by. EM does not get from one to the other, so it begins from both.
        """
        clusters, sizes, fits = self.clusters(members), members.sum(axis=1), []
        rough = first_estimates(
            clusters, self.priors, separate, factors, near.found.estimates if near else None
        )
        if factors[-1]:
            self._charge(POWER_STEPS * (4 + factors[-1] + SPARE_AXES))
        averages, starts = rough.intercepts, [(rough, 1.0)]
        if near and not (separate or near.separate) and near.factors and near.factors in factors:
            starts.append((near.found.estimates._replace(multipliers=rough.multipliers), LEVELS[0]))
        for own, level in starts:
            start = with_likeliest_means(
                own, sizes, averages, sizes @ averages / sizes.sum(), level * self.priors.units
            )
            fits.append(
                self._step(members, separate, self._step(members, separate, start).found.estimates)
            )
        return max(fits, key=lambda fit: fit.mass)

    def without_weakest(self, fit: Analysers) -> Analysers:
        """A rough fit with one factor fewer."""
        own = fit.found.estimates
        axes = np.linalg.eigh(own.loadings * own.precisions @ own.loadings.mT)[1][..., 1:]
        fewer = own._replace(
            loadings=axes.mT @ own.loadings,
            offsets=(own.offsets[:, None] @ axes)[:, 0],
            loading_spreads=axes.mT @ own.loading_spreads @ axes,
            strengths=axes.mT @ own.strengths @ axes,
        )
        fewer = fewer._replace(intercepts=own.intercepts + own.means - fewer.means)
        return self._step(fit.members, fit.separate, fewer)
