"""Each observation's chance of each component, under posterior draws."""

import numpy as np

from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import Sample, fill_likelihoods
from mixcore.kernels.tiles import TILE
from mixcore.model.blocks import Blocks
from mixcore.model.observed import Observed, costs_at
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COLUMNS
from mixcore.summaries.density import evenly

# The nominal time for the memberships. More buys more draws, and less Monte Carlo error.
_SECONDS = 1.0
_LEAST_DRAWS, _FEWEST_DRAWS = 32, 8
_MOST_DRAWS = 10_000


@kernel
def _add_chances(table: Ints, states: Floats, sample: Sample, rows: Floats, out: Floats) -> None:
    log_totals = stack_floats(TILE)
    for start in range(0, len(sample.counts), TILE):
        ones = sample.counts[start : start + TILE]
        size = len(ones)
        for t in range(len(states)):
            live = states.shape[1]
            while live > 1 and states[t, live - 1, 0] == -np.inf:
                live -= 1
            fill_likelihoods(table, states[t, :live], sample.x, sample.cells, start, size, rows)
            operations.responsibilities(table, rows[:live], ones, True, log_totals)
            for j in range(live):
                source, target = rows[j], out[t % len(out), j, start:]
                for i in range(size):
                    target[i] += source[i]


def chances(blocks: Blocks, states: Floats, values: Floats, pooled: bool = False) -> Floats:
    """Membership probabilities as (draw, component, row); if `pooled`, summed over the draws."""
    return chances_at(Observed(blocks, values), states, pooled)


def chances_at(observed: Observed, states: Floats, pooled: bool = False) -> Floats:
    """As `chances`, for rows that are ready for the kernels."""
    draws, k, _ = states.shape
    out, rows = np.zeros((1 if pooled else draws, k, len(observed.counts))), np.empty((k, TILE))
    _add_chances(observed.table, np.ascontiguousarray(states), observed.sample, rows, out)
    return out


def least_draws(blocks: Blocks, usual: int) -> int:
    """The draws to use whatever they cost. A wide table's are dearer, and its rows more sure."""
    return max(min(usual, usual * MAX_COLUMNS // blocks.columns), _FEWEST_DRAWS)


def affordable_draws(blocks: Blocks, states: Floats, records: Floats, seconds: float) -> int:
    """How many draws a nominal time buys, at one pass over the records for each."""
    each = costs_at(blocks, records).likelihoods(states.shape[1] * max(len(records), 1))
    return max(int(seconds / each), least_draws(blocks, _LEAST_DRAWS))


def mean_membership(blocks: Blocks, states: Floats, values: Floats) -> Floats:
    """Fitted rows' posterior chances of each relabelled component: (row, component)."""
    states = evenly(states, min(affordable_draws(blocks, states, values, _SECONDS), _MOST_DRAWS))
    sums = chances(blocks, states, values, pooled=True)[0]
    sums /= len(states)
    return sums.T
