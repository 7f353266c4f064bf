"""A product proposal restricted to one vector of counts, by a table over the box below it.

The entry at (c_1, ..., c_k) is the chance that the first c_1 + ... + c_k observations give those
counts. The last entry is the normaliser, and walking back from it gives exact draws.
"""

import math

from mixcore.inference.importance.allocations import fill_log_chances
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import Mixture, Sample, add_rows, clear
from mixcore.kernels.streams import Stream, uniform
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Ints

MOST_OBSERVATIONS = TILE
# The chances are cut to 0 below exp(-200), which must be nothing beside a normaliser.
LEAST_LOG_NORMALISER = -150.0


@helper
def _fill_table(chances: Floats, counts: Ints, strides: Ints, at: Ints, table: Floats) -> None:
    at[:] = 0
    table[0], placed = 1.0, 0
    for entry in range(1, len(table)):
        turned = len(counts) - 1
        while at[turned] == counts[turned]:
            placed -= at[turned]
            at[turned] = 0
            turned -= 1
        at[turned] += 1
        placed += 1
        total = 0.0
        for j in range(turned + 1):
            if at[j]:
                total += table[entry - strides[j]] * chances[j, placed - 1]
        # Subnormal numbers are slow.
        table[entry] = total if total > 1e-200 else 0.0


@helper
def _walk_back(
    chances: Floats, strides: Ints, at: Ints, table: Floats, stream: Stream, members: Floats
) -> float:
    """Draw an allocation that ends at the counts `at`, and return its unrestricted log chance."""
    clear(members)
    entry, log_chance = len(table) - 1, 0.0
    for i in range(members.shape[1] - 1, -1, -1):
        left, chosen = uniform(stream) * table[entry], 0
        for j in range(len(at)):
            mass = table[entry - strides[j]] * chances[j, i] if at[j] else 0.0
            if mass > 0.0 and left > 0.0:
                chosen = j
                left -= mass
        members[chosen, i] = 1.0
        log_chance += math.log(chances[chosen, i])
        at[chosen] -= 1
        entry -= strides[chosen]
    return log_chance


@kernel
def draw_restricted(
    mixture: Mixture,
    singles: Sample,
    states: Floats,
    marginal: Floats,
    picks: Ints,
    counts: Ints,
    scratch: tuple[Ints, Ints, Floats, Floats],
    stream: Stream,
    stats: Floats,
    log_chances: Floats,
) -> None:
    """Draw an allocation with these counts from each picked state, with its restricted log chance.

    With `stats` empty, draw nothing and give each state's log chance of the counts instead.
    """
    strides, at, table, members = scratch
    size, log_totals = len(singles.counts), stack_floats(TILE)
    for t in range(len(picks)):
        if t == 0 or picks[t] != picks[t - 1]:
            fill_log_chances(mixture, singles.x, states[picks[t]], marginal, 0, size)
            operations.responsibilities(
                mixture.table, mixture.rows, singles.counts, True, log_totals
            )
            _fill_table(mixture.rows, counts, strides, at, table)
        log_chances[t] = math.log(table[-1])
        if len(stats):
            for j in range(len(counts)):
                at[j] = counts[j]
            log_chance = _walk_back(mixture.rows, strides, at, table, stream, members)
            log_chances[t] = log_chance - log_chances[t]
            add_rows(mixture.table, members, singles.x, 0, size, stats[t])
