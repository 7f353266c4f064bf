"""The predictive density far from the data, with the components' parameters integrated out.

Out there the average over draws rests on the widest one, and falls away as a normal does. The
truth falls as a power, through parameters too rare to have been drawn.
"""

import math
from typing import NamedTuple

import numpy as np

from mixcore.data.observations import Record
from mixcore.kernels import operations
from mixcore.kernels.compiler import kernel
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import assign, erase
from mixcore.kernels.tiles import TILE
from mixcore.model.assembly import blocks_for
from mixcore.model.blocks import Blocks
from mixcore.model.observed import Observed
from mixcore.spec.base import Floats, Ints
from mixcore.summaries.density import evenly, log_densities

_JUDGING_DRAWS = 256
# The average over draws is ignored below the first effective number of draws, and fully trusted
# above the second.
_FEWEST, _ENOUGH = 10.0, 30.0
_MOST_ENTRIES = 2_000_000


class Tails(NamedTuple):
    """Some draws' components, one to a row, as the kernels have them. This is stored."""

    shift: Floats
    scale: Floats
    log_weights: Floats
    """The log of each component's weight divided by the number of draws."""
    hyper: Floats
    stats: Floats
    component: Ints
    """Which of the result's components each row is part of."""


@kernel
def _add_predictives(
    table: Ints, tails: Tails, x: Floats, has_law: bool, law: Floats, spare: Floats, out: Floats
) -> None:
    """Add each stored component's weighted predictive density to `out`, which is in logs.

    A family with no predictive law of its own gives it as a ratio of marginal likelihoods.
    """
    logs, one = stack_floats(TILE), stack_floats(1)
    one[0] = 1.0
    for row in range(len(tails.stats)):
        hyper, stats, total = tails.hyper[row], tails.stats[row], out[tails.component[row]]
        operations.predictive(table, hyper, stats, law)
        offset = tails.log_weights[row]
        if not has_law:
            offset -= operations.log_marginal(table, hyper, stats, 1.0, law)
        for start in range(0, len(total), TILE):
            tile = logs[: min(TILE, len(total) - start)]
            erase(tile)
            if has_law:
                operations.log_predictive(table, law, x, start, offset, tile)
            for i in range(0 if has_law else len(tile)):
                assign(stats, spare)
                operations.accumulate(table, x, start + i, one, spare)
                operations.maximise(table, hyper, spare, law)
                tile[i] = offset + operations.log_marginal(table, hyper, spare, 1.0, law)
            for i in range(len(tile)):
                low, high = min(tile[i], total[start + i]), max(tile[i], total[start + i])
                if high > -math.inf:
                    total[start + i] = high + math.log1p(math.exp(low - high))


def _trust_in_draws(blocks: Blocks, states: Floats, values: Floats) -> Floats:
    """How far to trust each row's average over draws, from 0 to 1, by its effective draws."""
    states, sizes = evenly(states, _JUDGING_DRAWS), [np.empty(0)]
    step = _MOST_ENTRIES // len(states)
    for start in range(0, len(values), step):
        logs = log_densities(blocks, states, values[start : start + step])
        weights = np.exp(logs - logs.max(axis=0))
        sizes.append(weights.sum(axis=0) ** 2 / np.square(weights).sum(axis=0))
    return np.clip((np.concatenate(sizes) - _FEWEST) / (_ENOUGH - _FEWEST), 0.0, 1.0)


def with_tails(
    blocks: Blocks, states: Floats, tails: Tails, values: Floats, logs: Floats
) -> Floats:
    """Mend `logs`, the (row, component) averages over the draws, where few draws carry them."""
    record = Record.of(values, blocks.columns)
    values, exact, trust = record.values, ~record.hidden.any(axis=1), np.ones(len(values))
    trust[exact] = _trust_in_draws(blocks, states, values[exact])
    far = np.flatnonzero(trust < 1)
    fitted = blocks_for(blocks.model, blocks.names)
    fitted.modelled[0].family.shift, fitted.modelled[0].family.scale = tails.shift, tails.scale
    observed = Observed(fitted, values[far], rounds=False)
    integrated = np.full((logs.shape[1], len(far)), -np.inf)
    scratch = np.zeros(blocks.sizes.law), np.zeros(blocks.sizes.stats)
    _add_predictives(
        observed.table, tails, observed.sample.x, blocks.has_predictive, *scratch, integrated
    )
    integrated += observed.log_units + np.log1p(-trust[far])
    logs, usable = logs.copy(), np.isfinite(integrated.max(axis=0))
    with np.errstate(divide="ignore"):
        blend = np.logaddexp(logs[far] + np.log(trust[far, None]), integrated.T)
    logs[far[usable]] = blend[usable]
    return logs
