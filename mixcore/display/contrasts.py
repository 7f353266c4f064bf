"""What tells the components of several columns apart: their profiles, and the points by cluster."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mixcore.display.charts import Axis, Chart, Layer
from mixcore.display.wording import figure
from mixcore.spec.base import Floats
from mixcore.spec.result import Result

MOST_PAIRED = 4
SURE = 0.8
"""A point is marked as uncertain when no component has this chance of it."""
_LONGEST_BAR = 2.5
"""In the column's standard deviations."""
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


class Contrasts:
    def __init__(self, result: Result, sample: Floats, membership: Floats) -> None:
        """`sample` is some rows of the data, and `membership` their chances of each component."""
        components = [component.summaries() for component in result.components or []]
        self.names, self._sample = result.provenance.data.columns, sample
        self.weights, self._means, self._covariances = (
            np.array([each[name].mean for each in components])
            for name in ("weight", "mean", "covariance")
        )
        self._clusters, self.uncertain = membership.argmax(axis=1), membership.max(axis=1) < SURE
        self._centre = self.weights @ self._means
        between = self.weights @ (self._means - self._centre) ** 2
        total = between + self.weights @ self._covariances.diagonal(axis1=1, axis2=2)
        self._spread = np.sqrt(np.where(total > 0, total, 1))
        self._explained = between / self._spread**2
        self._ranked = np.argsort(-self._explained.round(9), kind="stable").tolist()

    def profile(self) -> list[ProfileRow]:
        """Each column's means by component, the most telling column first."""
        bars = np.clip((self._means - self._centre) / self._spread / _LONGEST_BAR, -1, 1)
        return [
            ProfileRow(
                self.names[column],
                float(self._explained[column]),
                [figure(mean, self._spread[column]) for mean in self._means[:, column]],
                bars[:, column].tolist(),
            )
            for column in (self._ranked if len(self.weights) > 1 else [])
        ]

    def pair_charts(self) -> list[Chart]:
        """Each pair of the most telling columns."""
        axes, chosen = np.eye(len(self.names)), self._ranked[:MOST_PAIRED]
        return [
            self._scatter(axes[list(pair)], np.zeros(len(axes)), *(self.names[c] for c in pair))
            for pair in combinations(chosen if len(axes) > 2 else sorted(chosen), 2)
        ]

    def best_view(self) -> Chart | None:
        """Fisher's discriminants: the plane in which the means are farthest apart, for the spread
        within the components. With two components, its second axis is the widest that is left."""
        if len(self.names) < 3 or len(self.weights) < 2:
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
        """The points and each component's 95% ellipse, projected on the two rows of `plane`."""
        points = plane @ (self._sample - origin).T
        angles = np.linspace(0, 2 * np.pi, 73)
        circle = np.sqrt(_ELLIPSE) * np.array([np.cos(angles), np.sin(angles)])
        dots, outlines, reach = [], [], [points]
        for index, covariance in enumerate(plane @ self._covariances @ plane.T):
            own, label = points[:, self._clusters == index], f"component {index}"
            centre = plane @ (self._means[index] - origin)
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
