"""What a ladder's recorded log likelihoods say: swap rates, a better spacing, and the evidence.

Those records have the shape (..., scan, rung).
"""

import numpy as np

from mixcore.spec.base import Floats

MOST_RUNGS = 1024

_REJECTION = 0.42
_BATCHES = 32


def first_powers(drop: float, dimension: int, rungs: int | None) -> Floats:
    """A geometric ladder, given how far the log likelihood falls from the mode to the prior."""
    least = 1 / max(drop, 4.0)
    barrier = np.sqrt(max(dimension, 1) / (2 * np.pi)) * -np.log(least)
    count = rungs or int(np.clip(0.7 * barrier / _REJECTION, 4, MOST_RUNGS))
    return np.r_[0.0, np.geomspace(1.0, least, count - 1)[::-1]]


def swap_rates(powers: Floats, log_likelihoods: Floats) -> Floats:
    """Each neighbouring pair's mean chance of a swap."""
    with np.errstate(invalid="ignore", over="ignore"):
        log_ratios = -np.diff(log_likelihoods, axis=-1) * np.diff(powers)
    chances = np.exp(np.minimum(np.nan_to_num(log_ratios, nan=-np.inf), 0.0))
    return chances.reshape(-1, len(powers) - 1).mean(axis=0)


def respaced(powers: Floats, rates: Floats, rungs: int | None) -> Floats:
    """Powers whose pairs should all reject equally often."""
    rejections = np.clip(1 - rates, 1e-3, 0.999)
    # Rejection saturates at 1, so a very wide gap counts for more than its rate shows.
    barrier = np.r_[0.0, np.cumsum(rejections * (1 + 2 * rejections**4))]
    count = rungs or int(np.clip(np.ceil(barrier[-1] / _REJECTION) + 1, 3, MOST_RUNGS))
    # Linear near the prior and logarithmic beyond, as the barrier itself is.
    knee = powers[1] * (1 - rejections[0])
    marks = np.interp(np.linspace(0, barrier[-1], count), barrier, np.log1p(powers / knee))
    return np.r_[0.0, knee * np.expm1(marks[1:-1]), 1.0]


class Stones:
    """Stepping stones laid from both sides: neighbouring rungs meet at their mean power.

    Each term is the mean of an exponential. `sums` holds them per (ladder, batch, term), with
    batches in the order of the scans, relative to exp(`offsets`).
    """

    def __init__(self, powers: Floats) -> None:
        self.half_gaps = np.diff(powers) / 2
        self.sums: list[Floats] = []
        self.sizes: list[Floats] = []
        self.offsets: Floats | None = None

    def add(self, log_likelihoods: Floats, excesses: Floats, stride: int) -> None:
        """Take a round's records, with the crown's excesses (zeros when there is no crown)."""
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
