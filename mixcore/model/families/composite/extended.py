"""A family that is another with one more parameter, last in theta and in `constrained`."""

from abc import abstractmethod

import numpy as np

from mixcore.model.families.base import Family
from mixcore.model.priors.base import Hyperprior
from mixcore.spec.base import Floats, Ints


class Extended(Family):
    inner: Family
    extra_hyper: int
    """How many entries follow the inner family's in `hyper`."""
    has_tails = takes_losses = False

    @abstractmethod
    def extra_constrained(self, theta: Floats) -> Floats: ...

    @abstractmethod
    def extra_theta(self, constrained: Floats) -> Floats: ...

    @property
    def layout(self) -> Ints:
        return self.inner.table()

    @property
    def theta_size(self) -> int:
        return self.inner.theta_size + 1

    @property
    def constrained_size(self) -> int:
        return self.inner.constrained_size + 1

    def choose_units(self, transformed: Floats, counts: Floats) -> None:
        self.inner.choose_units(transformed, counts)
        self.shift, self.scale = self.inner.shift, self.inner.scale

    def hyperprior(self) -> Hyperprior | None:
        return self.inner.hyperprior()

    def shared_values(self, hyper: Floats) -> dict[str, Floats]:
        return self.inner.shared_values(hyper[..., : -self.extra_hyper])

    def constrained(self, theta: Floats) -> Floats:
        parts = self.inner.constrained(theta[..., :-1]), self.extra_constrained(theta[..., -1:])
        return np.concatenate(parts, axis=-1)

    def theta(self, constrained: Floats) -> Floats:
        parts = self.inner.theta(constrained[..., :-1]), self.extra_theta(constrained[..., -1:])
        return np.concatenate(parts, axis=-1)

    def centre(self, constrained: Floats) -> Floats:
        return self.inner.centre(constrained[..., :-1])

    def spread(self, constrained: Floats) -> Floats:
        return self.inner.spread(constrained[..., :-1])

    def features(self, theta: Floats) -> Floats:
        return self.inner.features(theta[..., :-1])

    def ridgeline(self, first: Floats, second: Floats, shares: Floats) -> Floats | None:
        return self.inner.ridgeline(first[:-1], second[:-1], shares)

    def at_point(self, point: Floats) -> Floats:
        return np.r_[self.inner.at_point(point), np.nan]

    def pooled(self, shares: Floats, constrained: Floats) -> Floats:
        extra = super().pooled(shares, constrained[..., -1:])
        return np.concatenate([self.inner.pooled(shares, constrained[..., :-1]), extra], axis=-1)

    def warnings(self, transformed: Floats, counts: Floats, names: tuple[str, ...]) -> list[str]:
        return self.inner.warnings(transformed, counts, names)
