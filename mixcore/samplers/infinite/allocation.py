"""Dealing the observations among the awake atoms, on the vectorised kernel."""

import math

from mixcore.kernels import operations
from mixcore.kernels.blocks import BLOCK
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.mixture import Sample, clear, deal_counts, fill_rows
from mixcore.kernels.streams import Stream
from mixcore.samplers.infinite.atoms import Atoms
from mixcore.spec.base import Floats, Ints


@helper
def _blank_resting(atoms: Atoms, resting: int, start: int, size: int, rows: Floats) -> int:
    """Zero the columns of the block's resting observations, and count them."""
    found = 0
    for j in range(resting):
        for m in range(int(atoms.stats[j, 0])):
            i = atoms.members[j, m] - start
            if 0 <= i < size:
                found += 1
                for row in range(len(rows)):
                    rows[row, i] = 0.0
    return found


@helper
def _list_members(copies: Floats, start: int, held: int, members: Ints) -> None:
    for i in range(len(copies)):
        if copies[i] > 0.0:
            for _ in range(int(copies[i])):
                members[held] = start + i
                held += 1


@helper
def allocate(
    table: Ints,
    awake: Sample,
    atoms: Atoms,
    resting: int,
    measure: bool,
    rows: Floats,
    stream: Stream,
) -> float:
    """Draw the atom of every observation that is not resting; `rows` has one row for each.

    With `measure`, return those observations' sum of log F.
    """
    state, stats = atoms.state[resting : resting + len(rows)], atoms.stats[resting:]
    log_totals = stack_floats(BLOCK)
    clear(stats[: len(rows)])
    total, start = 0.0, 0
    while start < len(awake.counts) and len(rows):
        singles = start < awake.singles
        size = min(BLOCK, (awake.singles if singles else len(awake.counts)) - start)
        fill_rows(table, state, awake.x, start, size, rows)
        if singles:
            # A blank column has the log total of as many ones as there are rows.
            total -= _blank_resting(atoms, resting, start, size, rows) * math.log(len(rows))
            total += operations.harden(table, rows, size, measure, stream)
            _blank_resting(atoms, resting, start, size, rows)
        else:
            counts = awake.counts[start : start + size]
            total += operations.soften(table, rows, counts, True, log_totals)
            deal_counts(rows, counts, stream)
        for j in range(len(rows)):
            held = stats[j, 0]
            operations.accumulate(table, awake.x, start, rows[j, :size], stats[j])
            if held < stats[j, 0] <= atoms.members.shape[1]:
                _list_members(rows[j, :size], start, int(held), atoms.members[resting + j])
        start += size
    return total
