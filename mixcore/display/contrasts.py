"""What tells the components of several columns apart: their profiles, and the rows by cluster."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from mixcore.display.charts import Axis, Chart, Layer
from mixcore.display.wording import figure, is_wide, shown_columns
from mixcore.spec.base import Floats
from mixcore.spec.result import Result, entry_labels

MOST_PAIRED = 4
SURE = 0.8
"""A row is marked as uncertain when its likeliest component has less than this probability."""
_MATRICES = ("covariance", "squared_scale")
_MOMENTS = (("mean", "variance", "{}"), ("log_mean", "log_variance", "log of {}"))
_MOST_ROWS = 50
LONGEST_BAR = 2.5
"""The distance from the overall mean that fills a bar, in the column's standard deviations."""
# The squared radius that holds 95% of a bivariate normal.
_ELLIPSE = -2 * np.log(0.05)


@dataclass(frozen=True)
class ProfileRow:
    column: str
    explained: float
    """The share of the column's variance that lies between the components."""
    means: list[str]
    bars: list[float]
    """How far each component's mean is from the overall one, from -1 to 1."""


class _Moments(NamedTuple):
    """Each column's mean, standard deviation and share of variance between the components."""

    centre: Floats
    spread: Floats
    explained: Floats

    @classmethod
    def of(cls, weights: Floats, means: Floats, variances: Floats) -> Self:
        centre = weights @ means
        between = weights @ (means - centre) ** 2
        total = between + weights @ variances
        spread = np.sqrt(np.where(total > 0, total, 1))
        return cls(centre, spread, between / spread**2)

    def rows(self, labels: list[str], means: Floats) -> list[ProfileRow]:
        bars = np.clip((means - self.centre) / self.spread / LONGEST_BAR, -1, 1)
        return [
            ProfileRow(
                label,
                float(self.explained[at]),
                [figure(mean, self.spread[at]) for mean in means[:, at]],
                bars[:, at].tolist(),
            )
            for at, label in enumerate(labels)
        ]


class Contrasts:
    """The profile table and scatter charts of a fit's components.

    The charts show `names`, the columns that share a covariance or a scale matrix. A wide result
    has no matrix, so there they show the most telling columns, correlated as in the sample.
    """

    def __init__(self, result: Result, sample: Floats, membership: Floats) -> None:
        """`sample` is some rows of the data, and `membership` their chances of each component."""
        every, columns = result.components or [], result.provenance.data.columns
        placed = {j: each.summaries() for j, each in enumerate(every) if each.kind != "noise"}
        self._components, self._noise = (
            list(placed.values()),
            sorted({*range(len(every))} - {*placed}),
        )
        self.shares = dict(zip(placed, self._stacked("weight").tolist(), strict=True))
        self.weights = self._stacked("weight") / sum(self.shares.values())
        self._clusters, self.uncertain = membership.argmax(axis=1), membership.max(axis=1) < SURE
        self._labels = labels = entry_labels(result.entries)
        families = result.provenance.model.families or {}
        self._columns, self._poisson = columns, {n for n in families if families[n] == "poisson"}
        matrix = next((name for name in _MATRICES if np.ndim(self._stacked(name)) == 3), None)
        self.names = labels.get(matrix, columns) if matrix else []
        variances = self._by_label("variance") if is_wide(result) and not matrix else {}
        self.names = self.names or [name for name in shown_columns(result) if name in variances]
        self._sample = sample[:, [columns.index(name) for name in self.names]]
        own = [labels.get("mean", columns).index(name) for name in self.names]
        self._means = self._stacked("mean")[:, own] if own else np.zeros((len(placed), 0))
        self._covariances = self._stacked(matrix) if matrix else np.zeros((len(placed), 0, 0))
        if self.names and not matrix:
            sds = np.sqrt(np.column_stack([variances[name] for name in self.names]))
            self._covariances = self._correlated(sds, membership[:, list(placed)])
        self._radii = np.full(len(placed), _ELLIPSE)
        if matrix == "squared_scale":
            dof = self._stacked("dof").ravel()
            self._radii[: len(dof)] = dof * np.expm1(_ELLIPSE / dof.clip(0.1))
        diagonals = self._covariances.diagonal(axis1=1, axis2=2)
        self._moments = _Moments.of(self.weights, self._means, diagonals)
        self._centre, self._spread, explained = self._moments
        self._ranked = np.argsort(-explained.round(9), kind="stable").tolist()

    def _stacked(self, name: str) -> Floats:
        return np.array([each[name].mean for each in self._components if name in each])

    def _correlated(self, sds: Floats, membership: Floats) -> Floats:
        """Covariances from (component, column) standard deviations and the sample's rows."""
        scores = (self._sample - self._means[:, None]) / np.where(sds > 0, sds, np.inf)[:, None]
        # As many uncorrelated rows as columns keep a small component from looking flat.
        sums = (scores.mT * membership.T[:, None]) @ scores + sds.shape[1] * np.eye(sds.shape[1])
        scales = sds / np.sqrt(sums.diagonal(axis1=1, axis2=2))
        return sums * scales[:, None] * scales[..., None]

    def profile(self) -> list[ProfileRow]:
        """Each column's means, and each level's shares, by component: the most telling first."""
        rows = self._moments.rows(self.names, self._means)
        for labels, means, variances in self._independent():
            rows += _Moments.of(self.weights, means, variances).rows(labels, means)
        rows.sort(key=lambda row: -round(row.explained, 9))
        return rows[:_MOST_ROWS] if len(self.weights) > 1 else []

    def _independent(self) -> Iterator[tuple[list[str], Floats, Floats]]:
        """Labels, and (component, label) means and variances, for columns that share no matrix."""
        for name in ("probability", "point_share"):
            if shares := self._by_label(name):
                chances = np.column_stack(list(shares.values()))
                yield list(shares), chances, chances * (1 - chances)
        for mean, variance, label in _MOMENTS:
            means, variances = self._by_label(mean), self._by_label(variance)
            if names := [name for name in means if name in variances and name not in self.names]:
                first, second = (
                    np.column_stack([own[n] for n in names]) for own in (means, variances)
                )
                yield [label.format(name) for name in names], first, second
        if rates := {n: own for n, own in self._by_label("rate").items() if n in self._poisson}:
            counts = np.column_stack(list(rates.values()))
            yield list(rates), counts, counts

    def _by_label(self, name: str) -> dict[str, Floats]:
        """Each entry of a vector, by component. It is empty unless every component has it."""
        values = self._stacked(name)
        if values.ndim != 2 or len(values) < len(self.weights):
            return {}
        return dict(zip(self._labels.get(name, self._columns), values.T, strict=True))

    def pair_charts(self) -> list[Chart]:
        """A scatter chart for each pair of the columns that best separate the components."""
        if not len(self._sample):
            return []
        axes, chosen = np.eye(len(self.names)), self._ranked[:MOST_PAIRED]
        return [
            self._scatter(axes[list(pair)], np.zeros(len(axes)), *(self.names[c] for c in pair))
            for pair in combinations(chosen if len(axes) > 2 else sorted(chosen), 2)
        ]

    def best_view(self) -> Chart | None:
        """Fisher's discriminants: the plane in which the means are farthest apart, for the spread
        within the components. With two components, its second axis is the widest that is left."""
        if len(self.names) < 3 or len(self.weights) < 2 or not len(self._sample):
            return None
        covariances = self._covariances / self._spread / self._spread[:, None]
        sizes, directions = np.linalg.eigh(np.tensordot(self.weights, covariances, 1))
        whitening = directions / np.sqrt(np.maximum(sizes, 1e-9))
        offsets = (self._means - self._centre) / self._spread @ whitening
        between = offsets.T * self.weights @ offsets
        tie_break = 1e-6 * np.diag(sizes)
        plane = (whitening @ np.linalg.eigh(between + tie_break)[1][:, :-3:-1]).T
        # An eigenvector's sign is arbitrary; this makes its heaviest column point up the axis.
        plane *= np.sign(np.take_along_axis(plane, np.abs(plane).argmax(axis=1)[:, None], 1))
        across, up = (f"view {n}: {self._leading(axis)}" for n, axis in enumerate(plane, 1))
        return self._scatter(plane / self._spread, self._centre, across, up)

    def _leading(self, axis: Floats) -> str:
        """The two columns that weigh most in a direction."""
        heaviest = np.argsort(-np.abs(axis))[:2]
        return ", ".join(f"{'more' if axis[c] > 0 else 'less'} {self.names[c]}" for c in heaviest)

    def _scatter(self, plane: Floats, origin: Floats, across: str, up: str) -> Chart:
        """A chart of the rows and each component's 95% ellipse, projected on the axes in
        `plane`.
        """
        points = plane @ (self._sample - origin).T
        angles = np.linspace(0, 2 * np.pi, 73)
        circle = np.array([np.cos(angles), np.sin(angles)])
        dots, outlines, reach = [], [], [points]
        for index in self._noise:
            stray = points[:, self._clusters == index]
            dots.append(Layer("dots", stray[0], stray[1], index, "noise"))
        covariances = self._radii[:, None, None] * (plane @ self._covariances @ plane.T)
        for index, mean, covariance in zip(self.shares, self._means, covariances, strict=True):
            own, label = points[:, self._clusters == index], f"component {index}"
            centre = plane @ (mean - origin)
            spread = np.sqrt(np.diag(covariance))
            dots.append(Layer("dots", own[0], own[1], index))
            if not spread.all():
                outlines.append(Layer("points", centre[:1], centre[1:], index, label))
                reach.append(centre[:, None])
                continue
            correlation = np.clip(covariance[0, 1] / spread[0] / spread[1], -1, 1)
            root = spread[:, None] * [[1, 0], [correlation, np.sqrt(1 - correlation**2)]]
            ellipse = centre[:, None] + root @ circle
            outlines.append(Layer("line", ellipse[0], ellipse[1], index, label))
            if own.shape[1] > len(self._sample) / 10:
                reach.append(ellipse)
        unsure = points[:, self.uncertain]
        rings = [Layer("rings", unsure[0], unsure[1], label="uncertain")] if unsure.size else []
        x, y = np.hstack(reach)
        return Chart(
            f"{up} against {across}, coloured by likeliest component",
            Axis.around(across, x),
            Axis.around(up, y),
            rings + dots + outlines,
        )
