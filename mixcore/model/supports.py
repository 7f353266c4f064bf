"""Supports: the values that a family's column can take, and what the kernels see of them.

Methods take standardised values as (row, column), with any exposure, trials or covariates last. A
*position* is a value on the scale over which inexact cells are integrated, where every density of
a one-column family has one peak. `mixcore.model.observation.positions` is the compiled half.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import gammaln, logit, xlogy

from mixcore.spec.base import Floats

ON_LINE, ON_HALF_LINE, BY_LOG, BY_LOGIT, BY_ANGLE, BY_COUNT, BY_SUCCESSES = range(7)
"""How compiled code knows a support."""
LARGEST_COUNT = 1e10
"""x log(rate) - rate loses about x * 1e-15 to rounding; beyond this a normal family serves."""
_TINY = float(np.finfo(float).tiny)


@dataclass(frozen=True)
class Support:
    """The real line, or a part of it on which the kernels see the values as they are."""

    code: int = ON_LINE
    words: str = "a finite number"
    kind: Literal["real", "count", "level", "few"] = "real"
    least: float = -np.inf
    most: float = np.inf
    open: bool = False
    """Whether the ends themselves are impossible."""

    @property
    def linear(self) -> bool:
        """Whether the kernels see a value itself, and any number between two values is one."""
        return self.kind == "real" and self.code in (ON_LINE, ON_HALF_LINE)

    def features(self, values: Floats) -> Floats:
        """The kernels' rows of x. Distances between them are what seed and split clusters."""
        return np.ascontiguousarray(values.T)

    def values(self, features: Floats) -> Floats:
        """The inverse of `features`, which may have leading axes."""
        return features.mT

    def positions(self, values: Floats) -> Floats:
        return values

    def log_base(self, values: Floats) -> Floats:
        """The terms of each row's log density that the kernels leave out, as a column."""
        return np.zeros((1, 1))


class _Positive(Support):
    """The kernels see a value's log and the value, and give the density of the log."""

    def features(self, values: Floats) -> Floats:
        return np.array([self.positions(np.maximum(values[:, 0], _TINY)), values[:, 0]])

    def values(self, features: Floats) -> Floats:
        return np.maximum(features[..., 1, :, None], _TINY)

    def positions(self, values: Floats) -> Floats:
        return np.log(values)

    def log_base(self, values: Floats) -> Floats:
        return -np.log(np.maximum(values, _TINY))


class _Shares(Support):
    """The kernels see log x and log(1 - x), and give the density of the logit."""

    def features(self, values: Floats) -> Floats:
        return np.array([np.log(values[:, 0]), np.log1p(-values[:, 0])])

    def values(self, features: Floats) -> Floats:
        return np.exp(features[..., 0, :, None]).clip(_TINY, 1 - np.finfo(float).epsneg)

    def positions(self, values: Floats) -> Floats:
        return logit(values)

    def log_base(self, values: Floats) -> Floats:
        return -self.features(values).sum(axis=0)[:, None]


class _Angles(Support):
    """The kernels see the cosine and sine of an angle in radians, and leave out 1 / 2 pi."""

    def features(self, values: Floats) -> Floats:
        return np.array([np.cos(values[:, 0]), np.sin(values[:, 0])])

    def values(self, features: Floats) -> Floats:
        return np.arctan2(features[..., 1, :, None], features[..., 0, :, None]) % (2 * np.pi)

    def log_base(self, values: Floats) -> Floats:
        return np.full((1, 1), -np.log(2 * np.pi))


class _Counts(Support):
    """The kernels see a count and any exposure, and leave out exposure^count / count!."""

    def log_base(self, values: Floats) -> Floats:
        exposed = xlogy(values[:, :1], values[:, 1:]) if values.shape[1] > 1 else 0.0
        return exposed - gammaln(values[:, :1] + 1)


class _Successes(Support):
    """The kernels see the successes and the trials, and leave out the binomial coefficient."""

    def log_base(self, values: Floats) -> Floats:
        successes, trials = values[:, :1], values[:, 1:]
        return gammaln(trials + 1) - gammaln(successes + 1) - gammaln(trials - successes + 1)


@dataclass(frozen=True)
class Levels(Support):
    """A value is its level's index. The kernels see a 0 or 1 for each level, all 0 if missing."""

    sizes: tuple[int, ...] = ()

    def features(self, values: Floats) -> Floats:
        pairs = zip(values.T, self.sizes, strict=True)
        return np.vstack([codes == np.arange(size)[:, None] for codes, size in pairs], dtype=float)


REALS = Support()
WAITS = Support(ON_HALF_LINE, "0 or more", least=0.0)
POSITIVES = _Positive(BY_LOG, "more than 0", least=0.0, open=True)
SHARES = _Shares(BY_LOGIT, "more than 0 and less than 1", least=0.0, most=1.0, open=True)
COUNTS = _Counts(BY_COUNT, "a whole number from 0 to 1e10", "count", 0.0)
SUCCESSES = _Successes(BY_SUCCESSES, "a whole number from 0 to its row's trials", "count", 0.0)


def circle(period: float) -> Support:
    return _Angles(BY_ANGLE, least=0.0, most=period)


def levels_of(sizes: list[int]) -> Support:
    return Levels(ON_LINE, "one of its column's levels", "level", 0.0, sizes=tuple(sizes))
