"""Parallel passes over a large table, cut into chunks that idle threads can take.

A chain's thread posts each pass in its pass buffer, and takes chunks itself until none is left. The
chunks depend on the table alone and are added up in order, so who takes one changes no bit.

A pass buffer is an array of the slots below, followed by its thread's scratch.
"""

import ctypes
import sys

import numpy as np
from numba import types

from mixcore.kernels import operations
from mixcore.kernels.compilation.signatures import type_of
from mixcore.kernels.compiler import helper, kernel, routine
from mixcore.kernels.intrinsics import (
    address_of,
    atomic_add,
    atomic_swap,
    bits_from_float,
    call_at,
    float_from_bits,
    indirect_call,
    matrix_in,
    reader,
    stack_floats,
)
from mixcore.kernels.mixture import (
    CHUNK,
    NO_PASS_BUFFER,
    Pass,
    Sample,
    allocate_singles,
    clear,
    evaluate_rows,
)
from mixcore.kernels.streams import STRIDE
from mixcore.kernels.tiles import TILE, aligned
from mixcore.spec.base import Ints, Matrix
from mixcore.spec.model import MAX_COMPONENTS

# Slots 0 and 1 hold the addresses of `_lead` and `_take_chunks`. These hold the addresses of the
# system's call to yield the core and of the posted pass, the numbers of chunks not yet taken and
# already added, and the log likelihood so far.
_GIVE_WAY, _PASS, _UNTAKEN, _ADDED, _TOTAL = range(2, 7)
# A helper that finds no work gives way so often before it returns: about a tenth of a millisecond.
_PATIENCE = 200

_read_pass = reader(type_of(Pass))
_take = indirect_call({"lead": None, "take": types.int64(type_of(Ints), type_of(Ints))}, "take")


def new_pass_buffer(rows: int) -> Ints:
    """Return a pass buffer for one thread, or an empty one if so few rows are never shared."""
    if rows <= 2 * CHUNK:
        return NO_PASS_BUFFER
    size = TILE + MAX_COMPONENTS * (TILE + operations.MOST_ENTRIES)
    pass_buffer = aligned(np.zeros(size)).view(np.int64)
    if sys.platform == "win32":
        give_way = ctypes.windll.kernel32.SwitchToThread
    else:
        give_way = ctypes.CDLL(None).sched_yield
    pass_buffer[:_GIVE_WAY] = routine(_lead).address, routine(_take_chunks).address
    pass_buffer[_GIVE_WAY] = ctypes.cast(give_way, ctypes.c_void_p).value or 0
    return pass_buffer


@helper
def _await(pass_buffer: Ints, added: int) -> None:
    while atomic_add(pass_buffer, _ADDED, 0) < added:
        call_at(pass_buffer[_GIVE_WAY])


@helper
def _chunks(work: Pass) -> int:
    return (work.size + CHUNK - 1) // CHUNK


def _lead(
    pass_buffer: Ints,
    table: Ints,
    sample: Sample,
    size: int,
    state: Matrix,
    stats: Matrix,
    allocates: bool,
    labels: Ints,
    measure: bool,
    counter: int,
) -> float:
    work = Pass(table, sample, size, state, stats, allocates, labels, measure, counter)
    clear(stats)
    pass_buffer[_PASS], pass_buffer[_ADDED], pass_buffer[_TOTAL] = (
        address_of(work),
        0,
        bits_from_float(0.0),
    )
    atomic_swap(pass_buffer, _UNTAKEN, _chunks(work))
    _take(pass_buffer, pass_buffer)
    _await(pass_buffer, _chunks(work))
    return float(float_from_bits(pass_buffer[_TOTAL]))


def _take_chunks(pass_buffer: Ints, own: Ints) -> int:
    """Work on the pass that is posted, in the scratch of `own`. Return the chunks taken."""
    stream, taken = stack_floats(1).view(np.uint64), 0
    # A pass cannot end, and so is safe to read, while this thread holds one of its chunks.
    left = atomic_add(pass_buffer, _UNTAKEN, -1)
    while left > 0:
        work = _read_pass(pass_buffer[_PASS])
        table, sample, size, state, totals, allocates, labels, measure, counter = work
        chunk, k = _chunks(work) - left, len(state)
        first, last = chunk * CHUNK, min((chunk + 1) * CHUNK, size)
        rows = matrix_in(own[TILE:], k, TILE)
        stats = matrix_in(own[TILE + k * TILE :], len(totals), totals.shape[1])
        if allocates:
            stream[0] = np.uint64(counter) + STRIDE * np.uint64(first)
            value = allocate_singles(
                table, sample, first, last, state, stats, labels, rows, measure, stream
            )
        else:
            value = evaluate_rows(table, sample, first, last, state, stats, rows)
        _await(pass_buffer, chunk)
        for j in range(len(stats)):
            operations.combine(table, stats[j], 1.0, totals[j])
        pass_buffer[_TOTAL] = bits_from_float(float_from_bits(pass_buffer[_TOTAL]) + value)
        atomic_add(pass_buffer, _ADDED, 1)
        taken, left = taken + 1, atomic_add(pass_buffer, _UNTAKEN, -1)
    return taken


@kernel
def assist(pass_buffer: Ints, own: Ints) -> int:
    """Wait briefly for a pass in another thread's buffer, and return the chunks taken of it."""
    for _ in range(_PATIENCE):
        taken = _take(pass_buffer, own)
        if taken:
            return int(taken)
        call_at(own[_GIVE_WAY])
    return 0
