"""The compiled operations of a product of blocks: each calls its namesake in every block.

The blocks' rows of x and of the cells, thetas, statistics, hyperparameters and laws lie end to end,
so the first block's count is the product's. A block whose values are all exact has no cells. The
layout is the number of blocks; for each block, and once more for the end, where its table and those
six start; and then the tables.
"""

from mixcore.kernels import operations
from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import stack_floats
from mixcore.kernels.operations import LAYOUT, CellOperations, Operations
from mixcore.kernels.streams import Stream
from mixcore.kernels.tiles import TILE
from mixcore.spec.base import Floats, Ints

_TABLE, _ROWS, _CELLS, _THETA, _STATS, _HYPER, _LAW = range(7)
STARTS = 7
"""How many offsets the layout holds for each block."""


@helper
def _start(table: Ints, block: int, part: int) -> int:
    return table[LAYOUT + 1 + STARTS * block + part]


@inlined
def _table(table: Ints, block: int) -> Ints:
    return table[_start(table, block, _TABLE) :]


@inlined
def _rows(table: Ints, block: int, x: Floats) -> Floats:
    return x[_start(table, block, _ROWS) : _start(table, block + 1, _ROWS)]


@inlined
def _cells(table: Ints, block: int, cells: Floats) -> Floats:
    return cells[_start(table, block, _CELLS) : _start(table, block + 1, _CELLS)]


@inlined
def _cut(table: Ints, block: int, part: int, vector: Floats) -> Floats:
    return vector[_start(table, block, part) : _start(table, block + 1, part)]


@inlined
def _parts(
    table: Ints, block: int, hyper: Floats, stats: Floats, theta: Floats
) -> tuple[Ints, Floats, Floats, Floats]:
    own, statistics = _cut(table, block, _HYPER, hyper), _cut(table, block, _STATS, stats)
    return _table(table, block), own, statistics, _cut(table, block, _THETA, theta)


def log_cell(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, offset: float, out: Floats
) -> None:
    logs = stack_floats(TILE)[: len(out)]
    for b in range(table[LAYOUT]):
        own, rows, bounds = (
            _cut(table, b, _THETA, theta),
            _rows(table, b, x),
            _cells(table, b, cells),
        )
        operations.fill_log_likelihoods(_table(table, b), own, rows, bounds, start, 0.0, logs)
        for i in range(len(out)):
            out[i] = (out[i] if b else offset) + logs[i]


_log_cell = inlined(log_cell)


def log_density(
    table: Ints, theta: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    _log_cell(table, theta, x, x[:0], start, offset, out)


def accumulate(table: Ints, x: Floats, start: int, weights: Floats, stats: Floats) -> None:
    for b in range(table[LAYOUT]):
        own = _cut(table, b, _STATS, stats)
        operations.accumulate(_table(table, b), _rows(table, b, x), start, weights, own)


def expect(
    table: Ints, theta: Floats, x: Floats, cells: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    for b in range(table[LAYOUT]):
        block, _, own, point = _parts(table, b, theta[:0], stats, theta)
        rows, bounds = _rows(table, b, x), _cells(table, b, cells)
        operations.add_expected_cells(block, point, rows, bounds, start, weights, own)


_expect = inlined(expect)


def linearise(
    table: Ints, theta: Floats, x: Floats, start: int, weights: Floats, stats: Floats
) -> None:
    _expect(table, theta, x, x[:0], start, weights, stats)


def combine(table: Ints, source: Floats, power: float, stats: Floats) -> None:
    for b in range(table[LAYOUT]):
        given, own = _cut(table, b, _STATS, source), _cut(table, b, _STATS, stats)
        operations.combine(_table(table, b), given, power, own)


def log_likelihood(
    table: Ints, stats: Floats, power: float, theta: Floats, gradient: Floats
) -> float:
    value = 0.0
    for b in range(table[LAYOUT]):
        block, _, own, point = _parts(table, b, theta[:0], stats, theta)
        slopes = _cut(table, b, _THETA, gradient)
        value += operations.log_likelihood(block, own, power, point, slopes)
    return value


def log_prior(table: Ints, hyper: Floats, theta: Floats, gradient: Floats) -> float:
    value = 0.0
    for b in range(table[LAYOUT]):
        block, prior, _, point = _parts(table, b, hyper, theta[:0], theta)
        value += operations.log_prior(block, prior, point, _cut(table, b, _THETA, gradient))
    return value


def draw(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    for b in range(table[LAYOUT]):
        block, prior, own, point = _parts(table, b, hyper, stats, theta)
        operations.draw(block, prior, own, power, point, stream)


def propose(
    table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats, stream: Stream
) -> None:
    for b in range(table[LAYOUT]):
        block, prior, own, point = _parts(table, b, hyper, stats, theta)
        operations.propose(block, prior, own, power, point, stream)


def log_marginal(table: Ints, hyper: Floats, stats: Floats, power: float, theta: Floats) -> float:
    value = 0.0
    for b in range(table[LAYOUT]):
        block, prior, own, point = _parts(table, b, hyper, stats, theta)
        value += operations.log_marginal(block, prior, own, power, point)
    return value


def maximise(table: Ints, hyper: Floats, stats: Floats, theta: Floats) -> None:
    for b in range(table[LAYOUT]):
        block, prior, own, point = _parts(table, b, hyper, stats, theta)
        operations.maximise(block, prior, own, point)


def predictive(table: Ints, hyper: Floats, stats: Floats, law: Floats) -> None:
    for b in range(table[LAYOUT]):
        block, prior, own, _ = _parts(table, b, hyper, stats, law[:0])
        operations.predictive(block, prior, own, _cut(table, b, _LAW, law))


def log_predictive(
    table: Ints, law: Floats, x: Floats, start: int, offset: float, out: Floats
) -> None:
    members, logs = stack_floats(TILE), stack_floats(TILE)[: len(out)]
    for i in range(len(out)):
        members[i], out[i] = out[i], offset
    for b in range(table[LAYOUT]):
        for i in range(len(out)):
            logs[i] = members[i]
        own, rows = _cut(table, b, _LAW, law), _rows(table, b, x)
        operations.log_predictive(_table(table, b), own, rows, start, 0.0, logs)
        for i in range(len(out)):
            out[i] += logs[i]


def move(
    table: Ints,
    hyper: Floats,
    x: Floats,
    cells: Floats,
    copies: Floats,
    stats: Floats,
    theta: Floats,
    stream: Stream,
) -> None:
    for b in range(table[LAYOUT]):
        block, prior, own, point = _parts(table, b, hyper, stats, theta)
        rows, bounds = _rows(table, b, x), _cells(table, b, cells)
        operations.update(block, prior, rows, bounds, copies, own, point, stream)


def weigh(
    table: Ints,
    hyper: Floats,
    x: Floats,
    cells: Floats,
    copies: Floats,
    stats: Floats,
    theta: Floats,
    draw: bool,
    stream: Stream,
) -> float:
    """Only the blocks whose statistics are not enough read their members."""
    value = 0.0
    for b in range(table[LAYOUT]):
        block, prior, own, point = _parts(table, b, hyper, stats, theta)
        rows, bounds = _rows(table, b, x), _cells(table, b, cells)
        if len(bounds) or not operations.sufficient(block):
            value += operations.weigh(block, prior, rows, bounds, copies, own, point, draw, stream)
            continue
        if draw:
            operations.propose(block, prior, own, 1.0, point, stream)
        value += operations.log_marginal(block, prior, own, 1.0, point)
    return value


def impute(
    table: Ints,
    theta: Floats,
    x: Floats,
    cells: Floats,
    collapsed: Floats,
    labels: Ints,
    label: int,
    stream: Stream,
) -> None:
    for b in range(table[LAYOUT]):
        own, rows, bounds = (
            _cut(table, b, _THETA, theta),
            _rows(table, b, x),
            _cells(table, b, cells),
        )
        if len(bounds):
            afresh = _cells(table, b, collapsed)
            operations.impute(_table(table, b), own, rows, bounds, afresh, labels, label, stream)


OPERATIONS = Operations(
    log_density, accumulate, log_likelihood, log_prior, draw, propose, log_marginal, maximise,
    combine, predictive, log_predictive, linearise, move, weigh,
)  # fmt: skip
CELL_OPERATIONS = CellOperations(log_cell, expect, impute, move)
