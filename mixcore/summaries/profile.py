"""The result's `profile`: each column's mean or levels' shares by group, the most telling first.

A row counts towards each group by its chance of being in it. Intervals add three variances, as
multiple imputation does (Rubin, 1987): of sampling, of the rows' allocations, and between draws.
Means, shares and angles are all averages of *features*: a number, a level's indicator, or a cosine
and a sine.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, ndtri, stdtrit

from mixcore.data.observations import Observations
from mixcore.spec.base import Floats, Ints
from mixcore.spec.result import ColumnProfile, ProfileLine
from mixcore.summaries.components import INTERVAL
from mixcore.summaries.group_chances import GroupChances
from mixcore.summaries.posterior import Posterior
from mixcore.summaries.profile_columns import Column, Features, profiled_rows

# Rows pass in runs with about this many chances or features, but not so few that sums are slow.
_RUN_ENTRIES, _LEAST_RUN = 2**20, 256
# A group with fewer of a column's cells than this has no spread, and its mean is one row's cell.
_LEAST_CELLS = 1.5
# How often some column that has nothing to do with the groups is said to matter, however many.
_FALSE_ALARMS = 0.05


def profile(
    posterior: Posterior, observations: Observations, in_draws: Ints
) -> list[ColumnProfile]:
    """`in_draws` has the group of each regular component in each draw."""
    records, counts, columns = profiled_rows(posterior.blocks.schema, observations)
    if not columns:
        return []
    features = Features(columns)
    sums = _Sums.of(GroupChances(posterior, in_draws, records), features, counts)
    lines = _lines(features, sums.averages(features.owner))
    explained, p_values = sums.explained(features)
    found: dict[str, ColumnProfile] = {}
    for at, column in enumerate(columns):
        # A column of codes comes twice: as numbers, and as levels.
        entry = found.setdefault(
            column.name,
            ColumnProfile(
                column=column.name,
                fitted=column.fitted,
                explained=0.0,
                observations=round(sums.cells[0, :, at].sum()),
                lines=[],
            ),
        )
        entry.explained = max(entry.explained, explained[at])
        entry.matters = entry.matters or p_values[at] * len(columns) < _FALSE_ALARMS
        entry.lines += lines[at]
    return sorted(found.values(), key=lambda entry: -round(entry.explained, 9))


class _Averages(NamedTuple):
    """Each is (group, feature), and the last group is all the rows."""

    mean: Floats
    spread: Floats
    """The variance among the group's rows."""
    doubt: Floats
    """The variance of the mean."""
    cells: Floats


@dataclass(frozen=True)
class _Sums:
    """Sums over the rows' known cells, in which p is a row's chance of a group and y a feature."""

    cells: Floats
    """(draw, group, column): of p."""
    totals: Floats
    """(draw, group, feature): of p y."""
    squares: Floats
    """(group, feature): of p y^2, averaged over the draws."""
    unsure: Floats
    """(3, group, feature): of p (1 - p) times 1, y and y^2, averaged over the draws."""
    purity: Floats
    """(group, column): of the square of p's average."""
    size: float
    """The number of observations, whether their cells are known or not."""

    @classmethod
    def of(cls, chances: GroupChances, features: Features, counts: Floats) -> "_Sums":
        (draws, groups), owner = chances.shape, features.owner
        cells, totals = (np.zeros((draws, groups, n)) for n in (len(features.columns), len(owner)))
        squares, unsure = np.zeros(totals.shape[1:]), np.zeros((3, *totals.shape[1:]))
        purity = np.zeros(cells.shape[1:])
        step = max(_RUN_ENTRIES // max(chances.entries_per_row, len(owner)), _LEAST_RUN)
        for start in range(0, len(counts), step):
            rows = slice(start, start + step)
            p, (known, y) = chances.at(rows), features.at(rows)
            known, once = known * counts[rows, None], y * counts[rows, None]
            twice, usual = once * y, p.mean(axis=0)
            doubt = np.maximum(usual - np.einsum("tgi,tgi->gi", p, p) / draws, 0.0)
            cells += (p.reshape(draws * groups, -1) @ known).reshape(cells.shape)
            totals += (p.reshape(draws * groups, -1) @ once).reshape(totals.shape)
            squares += usual @ twice
            unsure += [(doubt @ known)[:, owner], doubt @ once, doubt @ twice]
            purity += usual**2 @ known
        return cls(cells, totals, squares, unsure, purity, counts.sum())

    def averages(self, owner: Ints) -> _Averages:
        cells, totals, squares = map(_with_whole, (self.cells, self.totals, self.squares))
        cells = cells[..., owner] + 1e-100
        n, (level, once, twice) = cells.mean(axis=0), np.pad(self.unsure, [(0, 0), (0, 1), (0, 0)])
        mean = totals.mean(axis=0) / n
        spread = np.maximum(squares / n - mean**2, 0.0)
        allocations = np.maximum(twice - 2 * mean * once + mean**2 * level, 0.0) / n**2
        # Each draw weighs as its group's size, so one in which the group is empty sways nothing.
        draws = (cells * (totals / cells - mean) ** 2).mean(axis=0) / n
        return _Averages(mean, spread, spread / np.maximum(n - 1, 0.5) + allocations + draws, n)

    def explained(self, features: Features) -> tuple[list[float], list[float]]:
        """The share of each column's variance that lies between the groups, beyond chance.

        For levels the variance is that of their indicators, which gives Goodman and Kruskal's tau.
        Chance is the share's exact mean over all shufflings of the column. It grows with the number
        of groups, whatever their sizes, and not with that of the levels. Also return the p-values
        of an analysis of variance, whose beta law has that mean.
        """
        cells, totals = self.cells.mean(axis=0) + 1e-100, self.totals.mean(axis=0)
        n, own = cells.sum(axis=0), cells[:, features.owner]
        mean = totals.sum(axis=0) / own.sum(axis=0)
        between, whole = (
            np.bincount(features.owner, sums)
            for sums in (
                (own * (totals / own - mean) ** 2).sum(axis=0),
                self.squares.sum(axis=0) - mean**2 * own.sum(axis=0),
            )
        )
        chance = ((self.purity / cells).sum(axis=0) - 1) / np.maximum(n - 1, 1e-9)
        share = (between / np.maximum(whole, 1e-9 / self.size)).clip(0, 1)
        beyond = (share - chance) / (1 + 1e-12 - chance)
        # Missing cells count as unexplained, or a nearly empty column could come first by luck.
        shares = np.where(chance < 1 - 1e-6, np.clip(beyond, 0, 1), 0.0) * n / self.size
        halves = np.maximum(np.array([1 - chance, chance]) * (n - 1) / 2, 0.5)
        p_values = np.where(shares > 0, betainc(*halves, 1 - share), 1.0)
        return shares.clip(0, 1).round(10).tolist(), p_values.tolist()


def _with_whole(sums: Floats) -> Floats:
    return np.concatenate([sums, sums.sum(axis=-2, keepdims=True)], axis=-2)


def _lines(features: Features, averages: _Averages) -> list[list[ProfileLine]]:
    """Each column's lines, in the data's units."""
    mean, spread, doubt, cells = averages
    reach = stdtrit(np.maximum(cells - 1, 1), INTERVAL[1]) * np.sqrt(doubt)
    figures = np.where(features.is_level, _shares(averages), [mean, mean - reach, mean + reach])
    sds = np.sqrt(spread[-1])
    for column, first in zip(features.columns, features.firsts, strict=True):
        if column.period:
            pair = slice(first, first + 2)
            figures[..., first] = _angles(mean[:, pair], reach[:, pair], column.period)
            sds[first] = np.hypot(*sds[pair]) * column.period / (2 * np.pi)
    figures = (figures + features.centre) * features.unit
    shown = (
        np.where(cells >= _LEAST_CELLS, figures, np.array(None))[:, :-1]
        .T.transpose(0, 2, 1)
        .tolist()
    )
    overall, widths = figures[0, -1].tolist(), (sds * features.unit).tolist()

    def line(at: int, level: str | None) -> ProfileLine:
        means, lower, upper = shown[at]
        return ProfileLine(
            level=level, overall=overall[at], sd=widths[at], mean=means, lower=lower, upper=upper
        )

    def lines_of(column: Column, first: int) -> list[ProfileLine]:
        return [line(at, level) for at, level in enumerate(column.levels or [None], first)]

    return list(map(lines_of, features.columns, features.firsts))


def _shares(averages: _Averages) -> Floats:
    """The shares and Wilson's intervals, for as many sure rows as would leave the same doubt."""
    share, cells = averages.mean.clip(0, 1), np.maximum(averages.cells, 1.0)
    # One row's worth on both sides keeps the ratio near 1 for a level that a group hardly has.
    sure = (share * (1 - share) + 1 / cells) / (averages.doubt + 1 / cells**2)
    pull = ndtri(INTERVAL[1]) ** 2 / sure
    reach = np.sqrt(pull * (share * (1 - share) + pull / 4))
    lower, upper = (share + pull / 2 + np.array([-reach, reach])) / (1 + pull)
    return np.array([share, lower.clip(0, share), upper.clip(share, 1)]).round(6)


def _angles(means: Floats, reaches: Floats, period: float) -> Floats:
    """Each group's mean direction and an arc about it, from (group, 2) cosines and sines."""
    direction = np.arctan2(means[:, 1], means[:, 0]) % (2 * np.pi)
    ratio = np.hypot(*reaches.T) / np.maximum(np.hypot(*means.T), 1e-100)
    arc = np.where(ratio < 1, np.arcsin(ratio.clip(0, 1)), np.pi)
    return np.array([direction, direction - arc, direction + arc]) * period / (2 * np.pi)
