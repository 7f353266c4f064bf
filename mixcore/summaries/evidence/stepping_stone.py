"""The stepping-stone estimator of the evidence (Xie, Lewis, Fan, Kuo and Chen, 2011).

A ladder's recorded log likelihoods have the shape (ladder, scan, rung).
"""

import numpy as np

from mixcore.spec.base import Floats

# Batches for the standard error. More steady it, but shorter ones miss slow correlation.
_BATCHES = 32


class SteppingStone:
    """Each pair of neighbouring rungs is reweighted from both sides to their mean power.

    Each term is the mean of an exponential. `sums` holds them per (ladder, batch, term), with
    batches in the order of the scans, relative to exp(`offsets`).
    """

    def __init__(self, powers: Floats) -> None:
        self.half_gaps = np.diff(powers) / 2
        self.sums: list[Floats] = []
        self.sizes: list[Floats] = []
        self.offsets: Floats | None = None

    def add(self, log_likelihoods: Floats, excesses: Floats, stride: int) -> None:
        """Take a round's records, and the log ratios of exact to coreset likelihood, or zeros."""
        scans = log_likelihoods.shape[1]
        logs = np.concatenate(
            [
                np.repeat(excesses, scans // excesses.shape[1], axis=1)[..., None],
                self.half_gaps * log_likelihoods[..., :-1],
                -self.half_gaps * log_likelihoods[..., 1:],
            ],
            axis=-1,
        )
        tops = logs.max(axis=(0, 1))
        if self.offsets is not None:
            tops = np.maximum(tops, self.offsets)
            self.sums = [sums * np.exp(self.offsets - tops) for sums in self.sums]
        self.offsets = tops
        starts = np.unique(np.linspace(0, scans, 2 * _BATCHES, endpoint=False).astype(int))
        self.sums.append(stride * np.add.reduceat(np.exp(logs - tops), starts, axis=1))
        self.sizes.append(stride * np.diff(starts, append=scans).astype(float))

    def estimate(self) -> tuple[float, float]:
        """The log evidence as the kernels count it, and its standard error by batch means."""
        sums, sizes = np.concatenate(self.sums, axis=1), np.concatenate(self.sizes)
        signs = np.r_[np.ones(1 + len(self.half_gaps)), -np.ones(len(self.half_gaps))]
        totals, count = sums.sum(axis=(0, 1)), len(sums) * sizes.sum()
        value = signs @ (np.log(totals / count) + self.offsets)
        influence = (sums / totals) @ signs - sizes / count * signs.sum()
        per_ladder = -(-_BATCHES // len(sums))
        cuts = np.searchsorted(
            np.cumsum(sizes), np.arange(per_ladder) * sizes.sum() / per_ladder, "right"
        )
        batches = np.add.reduceat(influence, np.unique(cuts), axis=1)
        # Ladders that disagree show an error that batches within one cannot.
        variance = max(_sum_variance(batches.ravel()), _sum_variance(batches.sum(axis=1)))
        return float(value), float(np.sqrt(variance))


def _sum_variance(terms: Floats) -> float:
    """The variance of a sum of independent terms that have been centred on their mean."""
    return float(terms @ terms) / max(1 - 1 / len(terms), 0.5)
