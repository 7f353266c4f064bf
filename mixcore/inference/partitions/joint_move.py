"""Moving all the heavy atoms at once, with the allocations summed out.

Overlapping atoms lie on a narrow ridge of the likelihood, which moves of one or two hardly follow.
This is a Langevin step under the Fisher information (the simplified manifold step of Girolami and
Calderhead, 2011). Scores are finite differences, which any family has; their error costs only
acceptance.
"""

import math

from mixcore.inference.partitions.coreset import (
    CHILD,
    MOST_UNKNOWNS,
    OWN,
    PARENT,
    Coreset,
    add_scores,
    add_terms,
    fill_logs,
    fill_terms,
    share_out,
)
from mixcore.inference.partitions.partition import Model
from mixcore.inference.partitions.process import Process
from mixcore.kernels import operations
from mixcore.kernels.compiler import helper
from mixcore.kernels.intrinsics import matrix_in, stack_floats
from mixcore.kernels.mixture import copy, erase, exchange
from mixcore.kernels.streams import Stream, accept, normal, uniform
from mixcore.kernels.tiles import TILE
from mixcore.kernels.triangles import TRIANGLE, at, cholesky
from mixcore.spec.base import Floats, Matrix

_STEPS = 8
_NUDGE = 1e-6
_BOTH_SIDES = 2 * TRIANGLE


@helper
def _fill_scores(model: Model, coreset: Coreset, atoms: Matrix) -> float:
    """Write each row's gradient of log F, and return the log likelihood, less a constant."""
    views, scores, width = coreset.views[0], coreset.scores, 1 + len(coreset.free)
    total, inverse, logs = views[PARENT], views[OWN], coreset.views[1, OWN]
    erase(views[CHILD])
    for j in range(len(atoms)):
        fill_terms(model.table, coreset, atoms[j], scores[j])
    add_terms(scores[: len(atoms)], total)
    value = share_out(coreset.loops, coreset.weights, coreset.rest, views, PARENT)
    for i in range(len(total)):
        inverse[i] = 1.0 / (coreset.rest[i] + total[i] + 1e-100)
    for j in range(len(atoms) - 1, -1, -1):
        atom, terms, chances = atoms[j], scores[j], scores[j * width]
        for i in range(len(total)):
            chances[i] = terms[i] * inverse[i]
        fill_logs(model.table, coreset, atom, logs)
        for a, entry in enumerate(coreset.free):
            old, own = atom[1 + entry], scores[j * width + 1 + a]
            atom[1 + entry] = old + _NUDGE
            fill_logs(model.table, coreset, atom, own)
            atom[1 + entry] = old
            for i in range(len(total)):
                own[i] = (own[i] - logs[i]) * chances[i] * (1.0 / _NUDGE)
    return float(value)


@helper
def _measure(model: Model, discount: float, coreset: Coreset, atoms: Matrix, out: Floats) -> float:
    """Return the log posterior. Write the information's factor R after the gradient over R."""
    value, width = _fill_scores(model, coreset, atoms), 1 + len(coreset.free)
    size, slopes = len(atoms) * width, coreset.pairs[0, PARENT, 1:]
    moments = stack_floats(TRIANGLE)[: 1 + size + at(size, 0)]
    erase(moments)
    for start in range(0, len(coreset.weights), TILE):
        weights = coreset.weights[start : start + TILE]
        add_scores(coreset.loops, coreset.scores[:size], start, weights, moments)
    gradient, root = out[:size], out[size:]
    for r in range(size):
        gradient[r] = moments[0] * moments[1 + r]
        for c in range(r + 1):
            root[at(r, c)] = moments[1 + size + at(r, c)] + gradient[r] * moments[1 + c]
        # A unit of information stands in for the prior's.
        root[at(r, r)] += 1.0
    for j in range(len(atoms)):
        mass = math.exp(atoms[j, 0])
        erase(slopes)
        value += operations.log_prior(model.table, model.hyper, atoms[j, 1:], slopes)
        value -= discount * atoms[j, 0] + mass
        gradient[j * width] -= discount + mass
        for a, entry in enumerate(coreset.free):
            gradient[j * width + 1 + a] += slopes[entry]
    cholesky(root, size)
    for r in range(size):
        for c in range(r):
            gradient[r] -= root[at(r, c)] * gradient[c]
        gradient[r] /= root[at(r, r)]
    return value


@helper
def _log_proposal(measured: Floats, step: Floats, pull: float, draw: bool, stream: Stream) -> float:
    """The log density of a step, which `draw` first fills in. A `pull` of 1 is Newton's step."""
    size, spread, value = len(step), math.sqrt(pull * (2.0 - pull)), 0.0
    root = measured[size:]
    for c in range(size - 1, -1, -1):
        later = -pull * measured[c]
        for r in range(c + 1, size):
            later += root[at(r, c)] * step[r]
        if draw:
            step[c] = (spread * normal(stream) - later) / root[at(c, c)]
        value += math.log(root[at(c, c)]) - 0.5 * ((later + root[at(c, c)] * step[c]) / spread) ** 2
    return value


@helper
def move_jointly(
    model: Model, process: Process, coreset: Coreset, state: Matrix, stream: Stream
) -> None:
    """Move the atoms above a random mass a few times, keeping them above it."""
    least, heavy, terms = (0.4 + 0.4 * uniform(stream)) * math.log(process.size), 0, coreset.terms
    for j in range(len(state)):
        if state[j, 0] > least:
            exchange(state[j], state[heavy])
            exchange(terms[j], terms[heavy])
            heavy += 1
    width = 1 + len(coreset.free)
    if not 0 < heavy * width <= MOST_UNKNOWNS:
        return
    add_terms(terms[heavy : len(state)], coreset.rest)
    atoms, trial, step = (
        state[:heavy],
        coreset.trial[:heavy],
        stack_floats(MOST_UNKNOWNS)[: heavy * width],
    )
    measured, side = matrix_in(stack_floats(_BOTH_SIDES), 2, TRIANGLE), 0
    held = _measure(model, process.discount, coreset, atoms, measured[side])
    for _ in range(_STEPS):
        pull, above = math.exp(-2.0 * uniform(stream)), True
        forward = _log_proposal(measured[side], step, pull, True, stream)
        copy(atoms, trial)
        for j in range(heavy):
            trial[j, 0] += step[j * width]
            above &= trial[j, 0] > least
            for a, entry in enumerate(coreset.free):
                trial[j, 1 + entry] += step[j * width + 1 + a]
        if not above:
            continue
        for i in range(len(step)):
            step[i] = -step[i]
        offered = _measure(model, process.discount, coreset, trial, measured[1 - side])
        backward = _log_proposal(measured[1 - side], step, pull, False, stream)
        if accept(stream, offered - held + backward - forward):
            copy(trial, atoms)
            side, held = 1 - side, offered
    for j in range(heavy):
        fill_terms(model.table, coreset, atoms[j], terms[j])
