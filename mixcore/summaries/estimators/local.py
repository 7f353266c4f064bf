"""The local loss of Celeux, Hurn and Robert (2000, section 5.1).

It treats a draw's components as unlabelled points in the space of parameters.

loss = sum over reference points t of (d(t, draw) - d(t, estimate))^2,

where d is the distance to the nearest component.
"""

import numpy as np
import scipy

from mixcore.spec.base import Floats
from mixcore.summaries.density import evenly
from mixcore.summaries.estimators.draws import Draws

_REFERENCES = 400
_MOST_DRAWS = 1000
_PRODUCTS = 100_000_000
_CHUNK_ENTRIES = 200_000


class LocalLoss:
    drawn_starts = 8

    def __init__(self, draws: Draws) -> None:
        _, k, size = draws.states.shape
        self._weighted = k > 1
        low, high = np.quantile(self._coordinates(evenly(draws.states, 500)), [0.16, 0.84], axis=0)
        # The floor makes what is fixed tell components apart, as it should.
        self._scales = np.maximum(np.median(high - low, axis=0) / 2, 1e-6)
        # A point is pinned by its distances from one more reference than it has coordinates.
        sources = evenly(draws.states[::2], max(_REFERENCES, 3 * k * (size + 1)))
        each = -(-3 * k * (size + 1) // len(sources))
        rows = np.arange(len(sources) * each)
        self.references = self.points(sources)[rows // each, rows % k]
        most = int(np.clip(_PRODUCTS // (len(rows) * k * size), 50, _MOST_DRAWS))
        others = self.points(evenly(draws.states[1::2], most))
        distances = np.full((len(others), len(rows)), np.inf)
        step = max(_CHUNK_ENTRIES // len(rows), 1)
        for start in range(0, len(others), step):
            nearest = distances[start : start + step]
            for j in range(k):
                squares = scipy.spatial.distance.cdist(
                    others[start : start + step, j], self.references, "sqeuclidean"
                )
                np.minimum(nearest, squares, out=nearest)
        np.sqrt(distances, out=distances)
        self._expected = distances.mean(axis=0)
        self._floor = float(distances.var(axis=0).sum())
        self.log_unit = -np.log(len(rows))
        self.seconds = 1e-9 * len(rows) * k * (size + 8)

    def _coordinates(self, states: Floats) -> Floats:
        log_weights = states[..., :1]
        logits = log_weights - np.log(np.maximum(-np.expm1(log_weights), 1e-15))
        return np.concatenate([logits * self._weighted, states[..., 1:]], axis=-1)

    def points(self, states: Floats) -> Floats:
        """The weight's logit and theta, each in units of its typical posterior spread."""
        return self._coordinates(states) / self._scales

    def __call__(self, state: Floats) -> tuple[float, Floats]:
        points = self.points(state)
        distances = scipy.spatial.distance.cdist(self.references, points)
        nearest, distance = distances.argmin(axis=1), distances.min(axis=1)
        misfit = distance - self._expected
        pulls = 2 * misfit / np.maximum(distance, 1e-12)
        shares = (nearest == np.arange(len(state))[:, None]) * pulls
        gradient = shares.sum(axis=1)[:, None] * points - shares @ self.references
        gradient[:, 0] /= np.maximum(-np.expm1(state[:, 0]), 1e-15)
        return self._floor + float(misfit @ misfit), gradient / self._scales
