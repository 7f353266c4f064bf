"""Counter-based random streams (SplitMix64: Steele, Lea and Flood, 2014) and their variates.

A stream is a uint64 array of length 1. Its n-th output is a hash of its key and n, so a run of
uniforms needs no loop-carried state, and a stream can be keyed afresh for nothing.
"""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray

from mixcore.kernels.compiler import helper, inlined
from mixcore.kernels.intrinsics import float_from_bits, stack_floats
from mixcore.kernels.vector_math import log_positive
from mixcore.spec.base import Floats

Stream = NDArray[np.uint64]

STRIDE = np.uint64(0x9E3779B97F4A7C15)
_PAIRS = 32


def new_stream(*key: int | str) -> Stream:
    """The stream of one logical unit, such as (seed, "gibbs", chain)."""
    digest = hashlib.blake2b("/".join(map(str, key)).encode(), digest_size=8).digest()
    return np.array([int.from_bytes(digest, "little")], dtype=np.uint64)


def generator(stream: Stream) -> np.random.Generator:
    """A numpy generator with the same key, for work outside the kernels."""
    return np.random.Generator(np.random.Philox(key=int(stream[0])))


@inlined
def scramble(z: np.uint64) -> np.uint64:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform_at(counter: np.uint64) -> float:
    """The uniform at one counter value, strictly between 0 and 1."""
    mantissa = np.int64(scramble(counter) >> np.uint64(12)) | 1
    return float_from_bits(mantissa | 0x3FF0000000000000) - 1.0


@helper
def rekey(stream: Stream, key: np.uint64, first: int, second: int) -> None:
    """Point `stream` at the substream (first, second) of `key`."""
    stream[0] = scramble(scramble(key + STRIDE * np.uint64(first)) + STRIDE * np.uint64(second))


@helper
def uniform(stream: Stream) -> float:
    stream[0] += STRIDE
    return uniform_at(stream[0])


@helper
def below(stream: Stream, bound: int) -> int:
    return int(uniform(stream) * bound)


@helper
def accept(stream: Stream, log_ratio: float) -> bool:
    """Return whether a Metropolis-Hastings proposal is accepted. NaN is a rejection."""
    return math.log(uniform(stream)) < log_ratio


@helper
def normal(stream: Stream) -> float:
    while True:
        a = 2.0 * uniform(stream) - 1.0
        b = 2.0 * uniform(stream) - 1.0
        radius = a * a + b * b
        if radius < 1.0:
            return a * math.sqrt(-2.0 * math.log(radius) / radius)


@helper
def fill_normals(stream: Stream, out: Floats) -> None:
    """As `normal`, but keeping both of each pair, and with the logs in a loop that vectorises."""
    radii = stack_floats(_PAIRS)
    for start in range(0, len(out), 2 * _PAIRS):
        own, counter = out[start : start + 2 * _PAIRS], stream[0]
        first, second, count = own[: len(own) // 2], own[len(own) // 2 :], 0
        while count < len(first):
            a = 2.0 * uniform_at(counter + STRIDE) - 1.0
            counter += STRIDE + STRIDE
            b = 2.0 * uniform_at(counter) - 1.0
            first[count], second[count], radii[count] = a, b, a * a + b * b
            count += radii[count] < 1.0
        for i in range(count):
            radii[i] = math.sqrt(-2.0 * log_positive(radii[i]) / radii[i])
        for i in range(count):
            first[i] *= radii[i]
            second[i] *= radii[i]
        stream[0] = counter
        if len(own) % 2:
            own[-1] = normal(stream)


@helper
def log_gamma_variate(stream: Stream, shape: float) -> float:
    """The log of a Gamma(shape, 1) variate (Marsaglia and Tsang, 2000), finite for tiny shapes."""
    if not 0.0 < shape < math.inf:
        return math.nan
    boost = 0.0
    if shape < 1.0:
        boost = math.log(uniform(stream)) / shape
        shape += 1.0
    d = shape - 1.0 / 3.0
    c = 1.0 / math.sqrt(9.0 * d)
    while True:
        z = normal(stream)
        v = 1.0 + c * z
        if v > 0.0:
            v = v * v * v
            u = uniform(stream)
            squeezed = u < 1.0 - 0.0331 * z * z * z * z
            if squeezed or math.log(u) < 0.5 * z * z + d * (1.0 - v + math.log(v)):
                return math.log(d * v) + boost


@helper
def binomial(stream: Stream, trials: float, chance: float) -> float:
    """A binomial variate in O(log log trials), by splitting at order statistics."""
    successes = 0.0
    while trials * min(chance, 1.0 - chance) > 20.0:
        rank = np.floor((trials + 1.0) * chance)
        lower = log_gamma_variate(stream, rank)
        cut = 1.0 / (1.0 + math.exp(log_gamma_variate(stream, trials + 1.0 - rank) - lower))
        if cut <= chance:
            successes += rank
            trials -= rank
            chance = (chance - cut) / (1.0 - cut)
        else:
            trials = rank - 1.0
            chance /= cut
    rare = min(chance, 1.0 - chance)
    count = 0.0
    if rare > 0.0:
        mass = math.exp(trials * math.log1p(-rare))
        remaining = uniform(stream) - mass
        while remaining > 0.0 and mass > 0.0 and count < trials:
            mass *= (trials - count) / (count + 1.0) * rare / (1.0 - rare)
            remaining -= mass
            count += 1.0
    return successes + (count if chance <= 0.5 else trials - count)
