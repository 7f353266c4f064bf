"""The draws that a fit keeps, and the questions that they answer afterwards."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp, softmax

from mixcore.data import from_values
from mixcore.families import family_for
from mixcore.families.base import Family
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.model import ModelSpec
from mixcore.spec.result import Prediction
from mixcore.summaries.components import named, states_of
from mixcore.summaries.density import log_mean_density

FORMAT = 1


@dataclass
class Posterior:
    """Relabelled draws in the data's units, so the stored form owes nothing to any sampler."""

    model: ModelSpec
    columns: tuple[str, ...]
    parameters: Floats
    """(chain, draw, component, 1 + natural): the weight, then the family's natural form."""
    traces: dict[str, Floats]
    """Label-free (chain, draw) series, such as `log_likelihood`."""

    @cached_property
    def family(self) -> Family:
        return family_for(self.model, len(self.columns))

    @cached_property
    def states(self) -> Floats:
        """All chains' draws in the kernels' form: (draw, component, 1 + theta)."""
        return states_of(self.family, self.parameters.reshape(-1, *self.parameters.shape[2:]))

    def to_packet(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "model": self.model.model_dump(exclude_none=True),
            "columns": list(self.columns),
            "parameters": self.parameters,
            "traces": self.traces,
        }

    @classmethod
    def from_packet(cls, packet: dict[str, Any]) -> Self:
        if packet["format"] != FORMAT:
            raise ValueError(f"these draws have format {packet['format']}; upgrade mixcore")
        model = ModelSpec(**packet["model"])
        return cls(model, tuple(packet["columns"]), packet["parameters"], packet["traces"])

    def variables(self) -> dict[str, Floats]:
        """Every variable by name, with leading axes (chain, draw)."""
        return named(self.family, self.parameters) | self.traces

    def predict(self, values: Any) -> Prediction:
        """The predictive density at new values, and each one's chance of each component."""
        points = self._checked(values)
        possible = self.family.supports(points).all(axis=1)
        parts = np.full((len(points), self.states.shape[1]), -np.inf)
        for j in range(parts.shape[1]):
            parts[possible, j] = log_mean_density(
                self.family, self.states[:, j : j + 1], points[possible]
            )
        log_density = logsumexp(parts, axis=1)
        # An impossible value says nothing about its component.
        membership = np.tile(self.parameters[..., 0].mean(axis=(0, 1)), (len(points), 1))
        membership[possible] = softmax(parts[possible], axis=1)
        return Prediction(
            density=np.exp(np.minimum(log_density, 709)).tolist(),
            log_density=[v if np.isfinite(v) else None for v in log_density.tolist()],
            membership=membership.tolist(),
        )

    def _checked(self, values: Any) -> Floats:
        try:
            points = from_values(values).values
        except InputError as error:
            raise InputError(error.field.removeprefix("data."), error.message) from None
        if points.shape[1] != len(self.columns):
            raise InputError(
                "values",
                f"each row must have {len(self.columns)} numbers like the fitted data, "
                f"not {points.shape[1]}",
            )
        return points
