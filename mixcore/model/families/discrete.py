"""Flags, codes and small counts beside measurements: categorical columns whose levels are numbers.

As rounded normals they would cost an integral for every row, and their shapes would buy components.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mixcore.model.families.categorical import Categorical, LevelGeometry
from mixcore.model.priors.base import FamilyPrior, Units
from mixcore.model.supports import Levels, Support
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec


@dataclass(frozen=True, eq=False)
class FewValues(Support):
    """Any number counts as its column's nearest value, and NaN as missing.

    A value's density is its share over the least step between values, as a rounded value's is. Off
    the values it falls as a normal curve with that peak and that area does.
    """

    numbers: tuple[Floats, ...] = ()

    @property
    def steps(self) -> Floats:
        return np.array([np.diff(own).min() for own in self.numbers])

    def _codes(self, values: Floats) -> Ints:
        pairs = zip(self.numbers, values.T, strict=True)
        return np.column_stack(
            [np.searchsorted(own[:-1] / 2 + own[1:] / 2, at) for own, at in pairs]
        )

    def at(self, codes: Ints) -> Floats:
        return np.column_stack([own[at] for own, at in zip(self.numbers, codes.T, strict=True)])

    def features(self, values: Floats) -> Floats:
        codes = np.where(np.isnan(values), np.nan, self._codes(values))
        return Levels(sizes=tuple(map(len, self.numbers))).features(codes)

    def log_base(self, values: Floats) -> Floats:
        gaps = (np.abs(values - self.at(self._codes(values))) / self.steps).clip(max=1e50)
        return np.where(np.isnan(values), 0.0, -np.log(self.steps) - np.pi * gaps**2)


class _SharesPrior(FamilyPrior):
    """A Dirichlet law that is worth two rows, and so is flat for a flag. A request has no say.

    A flat law on a count's many rare values would pull a small component's mean far up.
    """

    fields = {}

    def __init__(self, units: Units, values: int) -> None:
        super().__init__(units)
        self._concentration = 2 / values

    def default(self, values: Floats, counts: Floats) -> dict[str, float]:
        return {}

    def hyper(self, components: int) -> Floats:
        return np.full((components, 1), self._concentration)

    def least_shape(self) -> float:
        return self._concentration


class _NumberGeometry(LevelGeometry):
    def __init__(self, numbers: tuple[Floats, ...]) -> None:
        super().__init__([len(own) for own in numbers])
        self.numbers = numbers

    def centre(self, constrained: Floats) -> Floats:
        pairs = zip(self.by_column(constrained), self.numbers, strict=True)
        return np.stack([shares @ own for shares, own in pairs], axis=-1)

    def spread(self, constrained: Floats) -> Floats:
        means = np.moveaxis(self.centre(constrained), -1, 0)[..., None]
        parts = zip(self.by_column(constrained), self.numbers, means, strict=True)
        squares = [(shares * (own - mean) ** 2).sum(axis=-1) for shares, own, mean in parts]
        return np.sqrt(np.stack(squares, axis=-1)).clip(1e-150)


class Discrete(Categorical):
    """Its columns all have the same number of values."""

    support: FewValues

    def __init__(self, model: ModelSpec, names: Sequence[str]) -> None:
        numbers = tuple(np.array((model.discrete or {})[name], dtype=float) for name in names)
        levels = {name: list(map(str, own)) for name, own in zip(names, numbers, strict=True)}
        super().__init__(model.model_copy(update={"levels": levels}), names)
        self.prior, self.geometry = _SharesPrior(self, len(numbers[0])), _NumberGeometry(numbers)
        self.support = FewValues(kind="few", numbers=numbers)

    def simulate(
        self, constrained: Floats, components: Ints, given: Floats, rng: np.random.Generator
    ) -> Floats:
        return self.support.at(super().simulate(constrained, components, given, rng).astype(int))

    def warnings(self, values: Floats, counts: Floats) -> list[str]:
        return []
