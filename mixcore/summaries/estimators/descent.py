"""Minimising an expected loss over the unknown entries of a state."""

from typing import Protocol

import numpy as np
import scipy

from mixcore.spec.base import Floats
from mixcore.summaries.components import parameters_of
from mixcore.summaries.density import evenly
from mixcore.summaries.estimators.draws import Draws, Point

# The nominal time for one descent. More buys more steps and more starts.
_SECONDS = 0.5
_LEAST_STEPS, _MOST_STEPS = 30, 200


class ExpectedLoss(Protocol):
    log_unit: float
    """The log of the unit in which a call gives the loss."""
    seconds: float
    """The nominal cost of one call."""
    drawn_starts: int
    """How many draws to start from as well: more where the loss has many local minima."""

    def __call__(self, state: Floats) -> tuple[float, Floats]:
        """The expected loss of a state, and its gradient in the state's entries."""


def minimise(draws: Draws, loss: ExpectedLoss) -> Point:
    """Descend from the clustering estimate and, as the budget allows, from other starts."""
    starts = [*draws.starts, *evenly(draws.states, loss.drawn_starts)]
    clustered, *others = ((loss(state)[0], state) for state in starts)
    affordable = _steps(draws, loss) // _MOST_STEPS - 1
    others = sorted(others, key=_height)[: max(affordable, _height(clustered) > 2 * others[0][0])]
    found = [clustered, *(_descend(draws, loss, *start) for start in [clustered, *others])]
    # Rounding must not choose between starts that reached the same minimum.
    least = min(map(_height, found))
    value, state = next(entry for entry in found if _height(entry) <= least + 1e-7 * abs(least))
    with np.errstate(over="ignore", invalid="ignore"):
        expected = float(np.exp(loss.log_unit) * max(value, 0.0))
    return Point(parameters_of(draws.blocks, state), expected if np.isfinite(expected) else None)


def _steps(draws: Draws, loss: ExpectedLoss) -> int:
    """How many calls the budget buys, with the minimiser's own work on each."""
    return int(_SECONDS / (loss.seconds + 1e-4 + 1e-6 * draws.states[0].size))


def _height(entry: tuple[float, Floats]) -> float:
    return np.inf if np.isnan(entry[0]) else entry[0]


def _descend(draws: Draws, loss: ExpectedLoss, first: float, start: Floats) -> tuple[float, Floats]:
    free = np.broadcast_to(draws.free, start.shape)
    if not free.any() or not 0 < first < np.inf:
        return first, start
    # In posterior standard deviations and in units of the first loss, problems have one size.
    scales = draws.spreads[free]

    def state_at(steps: Floats) -> Floats:
        state = start.copy()
        state[free] += scales * steps
        state[:, 0] -= np.logaddexp.reduce(state[:, 0])
        return state

    def objective(steps: Floats) -> tuple[float, Floats]:
        state = state_at(steps)
        value, gradient = loss(state)
        if not np.isfinite(value + gradient.sum()):
            return 10.0, np.zeros_like(steps)
        gradient[:, 0] -= np.exp(state[:, 0]) * gradient[:, 0].sum()
        return value / first, gradient[free] * scales / first

    # A component that the loss has no use for must not drift to where no draw has been.
    low = np.minimum(draws.states.min(axis=(0, 1)) - start, -draws.spreads)[free] / scales
    high = np.maximum(draws.states.max(axis=(0, 1)) - start, draws.spreads)[free] / scales
    steps = int(np.clip(_steps(draws, loss), _LEAST_STEPS, _MOST_STEPS))
    with np.errstate(over="ignore", invalid="ignore"):
        best = scipy.optimize.minimize(
            objective,
            np.zeros(len(scales)),
            jac=True,
            method="L-BFGS-B",
            bounds=scipy.optimize.Bounds(low, high),
            options={"maxfun": steps, "maxcor": 20, "ftol": 1e-8, "gtol": 1e-5},
        )
    return best.fun * first, state_at(best.x)
