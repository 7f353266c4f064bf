"""Pairs of columns that are the lower and the upper bound of one value."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from mixcore.spec.base import Array, Floats
from mixcore.spec.errors import InputError

Pairs = Mapping[str, Sequence[str]]
"""For each value's name, the names of the columns of its two bounds."""


def named_pairs(intervals: bool | Pairs) -> Pairs:
    return intervals if isinstance(intervals, Mapping) else {}


def with_bounds(columns: Sequence[str], pairs: Pairs) -> list[str]:
    """The columns to read: each interval's bounds in its place, or else after the others."""
    ends = {end for own in pairs.values() for end in own}
    listed = [
        own for name in columns for own in ([name] if name in ends else pairs.get(name, [name]))
    ]
    return listed + [end for own in pairs.values() for end in own if end not in listed]


def only_pair(names: Sequence[str], coded: Collection[str], name: str) -> Pairs:
    """What `intervals: true` means: the two columns that are not categorical are one value."""
    ends = [own for own in names if own not in coded]
    if len(ends) != 2:
        raise InputError(
            "data.intervals",
            f"it needs two columns, the lower and upper bounds, and there are {len(ends)}"
            + '; to say which they are, give {"NAME": [LOWER, UPPER]}' * (len(ends) > 2),
        )
    return {name: ends}


class Joined(NamedTuple):
    """The columns that are fitted, and the input's column for each one's lower and upper bound."""

    names: list[str]
    firsts: list[int]
    seconds: list[int]

    @classmethod
    def of(cls, names: Sequence[str], pairs: Pairs, coded: Collection[str]) -> "Joined":
        places = {name: at for at, name in enumerate(names)}
        ends = [end for own in pairs.values() for end in own]
        for end in ends:
            if end not in places or end in coded or ends.count(end) > 1:
                raise InputError(
                    "data.intervals",
                    f"{end!r} must be a fitted column of numbers, and a bound of one interval",
                )
        found = [(at, at, name) for at, name in enumerate(names) if name not in ends]
        found += [(places[lower], places[upper], name) for name, (lower, upper) in pairs.items()]
        firsts, seconds, joined = map(list, zip(*sorted(found), strict=True))
        return cls(joined, firsts, seconds)

    @property
    def paired(self) -> Array:
        return np.not_equal(self.firsts, self.seconds)

    def bounds(
        self, values: Floats, sides: Array | None, refuse: Callable[[Array, str], None]
    ) -> tuple[Floats, Floats]:
        """Each cell's bounds. `refuse` takes the cells at fault, by fitted column, and why."""
        paired = self.paired
        if sides is None and not paired.any() and np.isfinite(values).all():
            return values, values
        low, high = values[:, self.firsts], values[:, self.seconds]
        refuse(np.isinf(low) & ~paired, "is infinite or too large; give a finite number")
        lower, upper = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        refuse(
            ((lower > upper) | (lower == np.inf) | (upper == -np.inf)) & paired,
            "is above its upper bound; put the lower one first, and leave an open end empty",
        )
        if sides is None:
            return lower, upper
        sides, others = sides[:, self.firsts], sides[:, self.seconds]
        refuse(((sides != 0) | (others != 0)) & paired, "has a sign; leave an open end empty")
        # A count can equal a bound, so a strict one is moved off it.
        lower = np.where(sides == 2, np.nextafter(lower, np.inf), lower)
        upper = np.where(sides == -2, np.nextafter(upper, -np.inf), upper)
        return np.where(sides < 0, -np.inf, lower), np.where(sides > 0, np.inf, upper)
