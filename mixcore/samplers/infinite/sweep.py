"""One iteration of the slice sampler, and the kernel that repeats it."""

import math
from typing import NamedTuple

from mixcore.kernels.compiler import helper, kernel
from mixcore.kernels.mixture import Sample, copy
from mixcore.kernels.streams import Stream, accept
from mixcore.samplers.infinite.allocation import allocate
from mixcore.samplers.infinite.atoms import Atoms, Base, assign, log_intensity, swap_atoms
from mixcore.samplers.infinite.process import (
    Process,
    add_unoccupied,
    draw_concentration,
    draw_cut,
    draw_mixture,
    draw_occupied,
)
from mixcore.samplers.infinite.resting import Pool, add_copies, birth_or_death
from mixcore.samplers.infinite.split_merge import Bench, split_merge
from mixcore.spec.base import Floats, Ints


class Effort(NamedTuple):
    births: int
    """Births or deaths of resting clusters offered in each iteration."""
    splits: int
    """Calls of `split_merge` in each iteration."""


class Nodes(NamedTuple):
    """The data, or a stand-in for them, on which atoms are split and merged."""

    counts: Floats
    of_row: Ints
    """The node nearest to each of the data's rows."""
    exact: bool


class Scratch(NamedTuple):
    pool: Pool
    bench: Bench
    rows: Floats
    """(atom, BLOCK)"""
    before: Floats
    """The awake atoms before their splits and merges."""


@helper
def _lay_to_rest(atoms: Atoms, count: int, level: float, awake: Floats) -> int:
    """Put the clusters below the level first, take their members out of `awake`, and count them.

    A cluster too large to be listed is so far above every level that it cannot be drawn below.
    """
    resting = 0
    for j in range(count):
        size = int(atoms.stats[j, 0])
        if atoms.state[j, 0] <= math.log(level) and size <= atoms.members.shape[1]:
            add_copies(awake, atoms.members[j, :size], -1.0)
            swap_atoms(atoms, j, resting)
            resting += 1
    return resting


@helper
def _weigh_nodes(nodes: Nodes, atoms: Atoms, resting: int, weights: Floats) -> None:
    assign(nodes.counts, weights)
    for j in range(resting):
        for m in range(int(atoms.stats[j, 0])):
            node = nodes.of_row[atoms.members[j, m]]
            weights[node] = max(weights[node] - 1.0, 0.0)


@helper
def _keep_occupied(atoms: Atoms, resting: int, count: int, awake: Floats) -> int:
    for j in range(resting):
        add_copies(awake, atoms.members[j, : int(atoms.stats[j, 0])], 1.0)
    clusters = resting
    for j in range(resting, count):
        if atoms.stats[j, 0] > 0.0:
            swap_atoms(atoms, j, clusters)
            clusters += 1
    return clusters


@kernel
def run_slice_sampler(
    base: Base,
    process: Process,
    effort: Effort,
    sample: Sample,
    nodes: Nodes,
    scratch: Scratch,
    atoms: Atoms,
    clusters: int,
    scalars: Floats,
    stream: Stream,
    thin: int,
    spare: int,
    states: Floats,
    traces: Floats,
) -> int:
    """Iterate `thin` times for each draw, and return how many iterations kept their splits.

    A draw is a mixture with `spare` unoccupied sticks, and a row of `traces`: its clusters, its
    concentration and its log likelihood. The return is -1 if `atoms` ran out of room.
    """
    table, (pool, bench, rows, before) = base.table, scratch
    awake, none, kept = Sample(sample.x, pool.awake, sample.singles), scalars[:0], 0
    for iteration in range(len(states) * thin):
        cut, intensity = draw_cut(process, clusters, scalars, stream)
        resting = _lay_to_rest(atoms, clusters, cut.level, pool.awake)
        count = add_unoccupied(base, cut, intensity, atoms, clusters, stream)
        for _ in range(effort.births):
            if count + spare >= len(rows):
                return -1
            change = birth_or_death(base, cut, pool, atoms, resting, count, rows, stream)
            resting, count = resting + change, count + change

        state, old = atoms.state[resting:], before[: count - resting]
        copy(state[: len(old)], old)
        _weigh_nodes(nodes, atoms, resting, bench.weights)
        moved = len(old)
        for _ in range(effort.splits):
            moved = split_merge(base, cut, bench, state, moved, resting, rows, stream)
            if resting + moved + spare >= len(rows):
                return -1
        gain = allocate(table, awake, atoms, resting, not nodes.exact, rows[:moved], stream)
        if not nodes.exact:
            # The moves were reversible for the stand-in, so its error is all that is left to test.
            gain -= log_intensity(table, state[:moved], bench.x, bench.weights, rows, none)
            gain += log_intensity(table, old, bench.x, bench.weights, rows, none)
            gain -= log_intensity(table, old, awake.x, awake.counts, rows, none)
        if nodes.exact or accept(stream, gain):
            kept += 1
        else:
            copy(old, state)
            moved = len(old)
            allocate(table, awake, atoms, resting, nodes.exact, rows[:moved], stream)

        clusters = _keep_occupied(atoms, resting, resting + moved, pool.awake)
        draw_concentration(process, clusters, scalars, stream)
        draw_occupied(base, process.discount, atoms, clusters, stream)
        if iteration % thin == thin - 1:
            trace = traces[iteration // thin]
            mixture = states[iteration // thin, : clusters + spare]
            draw_mixture(base, process.discount, scalars[0], atoms, clusters, mixture, stream)
            trace[0], trace[1] = clusters, scalars[0]
            trace[2] = log_intensity(table, mixture, sample.x, sample.counts, rows, none)
    return kept
