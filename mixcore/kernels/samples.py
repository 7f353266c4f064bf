"""The forms in which samplers take the data."""

import numpy as np

from mixcore.kernels.mixture import CELL, ERROR, HIGH, LOW, OPEN, Sample
from mixcore.spec.base import Floats, Ints

# Below this count, allocating the copies one by one beats drawing a multinomial.
LEAST_COUNTED = 32
_SUBSAMPLE = 2000
# With few columns a search can afford more rows: about this many values.
_SEARCH_VALUES = 12_000
# In cell widths: the least noise under which two neighbouring values look like one normal.
_BLUR = 0.55


def _taken(sample: Sample, rows: Ints, counts: Floats, singles: int) -> Sample:
    x, cells, collapsed = (
        part.take(rows, axis=1) if len(part) else part
        for part in (sample.x, sample.cells, sample.collapsed)
    )
    return Sample(x, counts, singles, cells, collapsed, sample.places)


def part_of(sample: Sample, rows: Ints) -> Sample:
    return _taken(sample, rows, sample.counts[rows], 0)


def pack_cells(low: Floats, high: Floats, errors: Floats) -> Floats:
    """One block's rows of `Sample.cells`, from three (column, row) arrays."""
    kinds = (errors > 0) + (low < high) * (2 + (high - low > 1.5 * OPEN))
    fresh = np.r_[True, (kinds[:, 1:] != kinds[:, :-1]).any(axis=0)][: kinds.shape[1]]
    patterns = np.broadcast_to(np.cumsum(fresh), low.shape)
    return np.stack([low, high, errors, patterns], axis=1).reshape(CELL * len(low), -1)


def unpack_cells(cells: Floats) -> tuple[Floats, Floats, Floats]:
    """Views of the lower bounds, upper bounds and errors in `Sample.cells`: each (column, row)."""
    own = cells[: len(cells) // CELL * CELL]
    return own[LOW::CELL], own[HIGH::CELL], own[ERROR::CELL]


def for_allocation(sample: Sample) -> Sample:
    """The same data with lightly tied rows written out as singles, ahead of the counted ones.

    With inexact values every row is written out, since each copy gets an imputed value of its own.
    """
    if sample.singles == len(sample.counts):
        return sample
    light = sample.counts < (np.inf if len(sample.cells) else LEAST_COUNTED)
    singles = np.repeat(np.flatnonzero(light), sample.counts[light].astype(int))
    counts = np.r_[np.ones(len(singles)), sample.counts[~light]]
    return _taken(sample, np.r_[singles, np.flatnonzero(~light)], counts, len(singles))


def outstanding_rows(counts: Floats) -> Ints:
    """The rows whose counts are several times those of both their neighbours, largest first."""
    beside = np.maximum(np.r_[0.0, counts[:-1]], np.r_[counts[1:], 0.0])
    rows = np.flatnonzero(counts >= 3 * np.maximum(beside, 1.0))
    return rows[np.argsort(-counts[rows], kind="stable")]


def coreset_size(sample: Sample) -> int:
    return int(np.clip(8 * np.cbrt(len(sample.counts)), 64, 1024))


def gauss_coreset(sample: Sample, count: int) -> Sample:
    """A coreset of at most `count` weighted rows for one ordered column.

    Each bin becomes the two-point Gauss rule of its contents, which keeps four moments. A heavily
    tied value has a bin to itself, since a component may be far narrower than any other bin.
    """
    if len(sample.counts) <= 1.5 * count or len(sample.cells):
        return sample
    x, counts = sample.x[0], sample.counts
    apart = outstanding_rows(counts)[: count // 8]
    starts = np.union1d(_bin_starts(x, counts, count // 2 - 2 * len(apart)), [apart, apart + 1])
    starts = starts[starts < len(x)]
    mass = np.add.reduceat(counts, starts)
    mean = np.add.reduceat(counts * x, starts) / mass
    offsets = x - np.repeat(mean, np.diff(starts, append=len(x)))
    squares = counts * offsets**2
    variance = np.add.reduceat(squares, starts) / mass
    lean = np.add.reduceat(squares * offsets, starts) / mass / np.maximum(2 * variance, 1e-300)
    reach = np.sqrt(variance + lean**2)
    lower_share = 0.5 + 0.5 * lean / np.maximum(reach, 1e-300)
    nodes = np.column_stack([mean + lean - reach, mean + lean + reach]).ravel()
    weights = (mass[:, None] * np.column_stack([lower_share, 1 - lower_share])).ravel()
    return Sample(np.clip(nodes, x[0], x[-1])[None], weights, 0)


def _bin_starts(x: Floats, counts: Floats, bins: int) -> Ints:
    # Equal sums of gap**(2/3) give bins equal sums of squares; the counts refine dense regions.
    measure = np.cbrt(np.diff(x) ** 2 * counts[1:])
    for _ in range(4):
        np.minimum(measure, 1.5 * measure.sum() / bins, out=measure)
    cumulative = np.cumsum(measure * (0.7 / measure.sum()) + counts[1:] * (0.3 / counts[1:].sum()))
    return np.unique(np.r_[0, 1 + np.searchsorted(cumulative, np.arange(1, bins) / bins)])


def _subsample_size(sample: Sample) -> int:
    return max(_SUBSAMPLE, 200 * len(sample.x), min(len(sample.counts) // 25, 8 * _SUBSAMPLE))


def random_rows(sample: Sample, size: int, rng: np.random.Generator) -> Ints:
    marks = (np.arange(size) + rng.random(size)) * sample.counts.sum() / size
    return np.minimum(np.searchsorted(np.cumsum(sample.counts), marks), len(sample.counts) - 1)


def subsample(sample: Sample, rng: np.random.Generator, size: int | None = None) -> Sample:
    """A weighted random part of several columns: good for finding modes, not for weighing them."""
    size = size or _subsample_size(sample)
    if len(sample.counts) <= 2 * size:
        return sample
    counts = np.full(size, sample.counts.sum() / size)
    return _taken(sample, random_rows(sample, size, rng), counts, 0)


def for_search(
    sample: Sample, least: Floats, rng: np.random.Generator, most: int | None = None
) -> Sample:
    """A small sample like this one, of at `most` so many rows, in which to search for clusters.

    Values on a line that lie between two bounds are blurred, kept above their column's `least`, and
    then count as exact. Clusters that each began on one recorded value would hold their imputed
    values apart, and could then hardly be merged.
    """
    size = most or max(_subsample_size(sample), _SEARCH_VALUES // len(sample.x))
    most, total = most or 2 * size, int(sample.counts.sum())
    if len(sample.counts) <= most and not len(sample.cells):
        return sample
    size = total if total <= most else size
    part = _taken(sample, random_rows(sample, size, rng), np.ones(size), size)
    if not len(part.places):
        return part
    (low, high, errors), places = unpack_cells(part.cells), part.places
    closed = (low < high) & (high - low < OPEN / 2) & (places >= 0)[:, None]
    blurred = part.x[places] + _BLUR * np.minimum(high - low, 2.0) * rng.standard_normal(low.shape)
    blurred = np.maximum(blurred, 2 * least[:, None] - blurred)[closed]
    columns, rows = np.nonzero(closed)
    part.x[places[columns], rows] = blurred
    for cells in filter(len, (part.cells, part.collapsed)):
        for bound in unpack_cells(cells)[:2]:
            bound[closed] = blurred
    has_noise = len(part.cells) % CELL
    return part if has_noise or (low < high).any() or errors.any() else Sample(*part[:3])
