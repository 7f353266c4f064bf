"""A uniform component for scattered rows (Banfield and Raftery, 1993).

Giving every component the same share of noise is the same mixture as having one more component for
it. So that share is a shared parameter, last in every theta, and the samplers see components that
are all alike. `set_apart` then gives the noise its own row, for the summaries.
"""

import numpy as np
from scipy.special import logit, ndtr, ndtri

from mixcore.data.levels import MISSING
from mixcore.model import noise_kernels
from mixcore.model.observation.bounds import Cells
from mixcore.model.priors.hyperprior import Hyperprior
from mixcore.model.schema import Schema
from mixcore.spec.base import Array, Floats
from mixcore.spec.model import NoiseRange

# Chains start with little noise, so that no group is lost in it before it has a component.
START = float(logit(0.003))
HYPERPRIOR = Hyperprior(
    noise_kernels.SHARED_OPERATIONS, np.zeros(0), np.array([START]), [np.zeros(1, dtype=np.int64)]
)
# Censored values can be noise only if its range goes past their bound: by this share of the rest.
_PAST_A_BOUND = 0.1
# An arc or a measured angle is compared with the range at so many turns each way.
_TURNS = 3


def set_apart(parameters: Floats) -> Floats:
    """The same mixtures, as components with no noise and then one that is nothing else."""
    parameters = np.concatenate([parameters, parameters[..., :1, :]], axis=-2)
    share = parameters[..., :1, -1].copy()
    parameters[..., 0] *= 1 - share
    parameters[..., -1] = 0.0
    parameters[..., -1, 0], parameters[..., -1, -1] = share[..., 0], 1.0
    return parameters


def default_range(cells: Cells) -> NoiseRange:
    """That of the values and their bounds, or the whole of a support that has two ends."""
    schema, (lowest, highest) = cells.schema, cells.schema.ends(cells.values)
    known = np.where(cells.missing, np.nan, cells.values)
    ends = [np.where(cells.cut & ~cells.missing, end, known) for end in (cells.lower, cells.upper)]
    finite = np.vstack([np.where(np.isinf(end), known, end) for end in ends])
    lower, upper = np.nanmin(finite, axis=0), np.nanmax(finite, axis=0)
    margins = [np.isinf(end).any(axis=0) * _PAST_A_BOUND * (upper - lower) for end in ends]
    lower = np.maximum(lower - np.where(schema.whole, np.ceil(margins[0]), margins[0]), lowest)
    upper = upper + np.where(schema.whole, np.ceil(margins[1]), margins[1])
    highest = np.broadcast_to(highest, cells.values.shape).max(axis=0)
    lower, upper = np.where(np.isfinite(highest), [lowest, highest], [lower, upper])
    return NoiseRange(lower=lower.tolist(), upper=upper.tolist())


class Noise:
    """Its law for each column, in the data's units. Successes are uniform up to their trials."""

    def __init__(self, schema: Schema) -> None:
        self.schema = schema

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        given = self.schema.model.noise_range
        assert given, "a resolved model has one"
        return np.array(given.lower), np.array(given.upper)

    def _range(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Its ends and its extent, which broadcast against some rows."""
        schema, (lower, upper), (lowest, highest) = (
            self.schema,
            self.bounds,
            self.schema.ends(values),
        )
        entire = schema.whole & np.isfinite(highest)
        lower, upper = np.where(entire, lowest, lower), np.where(entire, highest, upper)
        return lower, upper, np.where(schema.kinds == "given", 1.0, upper - lower + schema.whole)

    def log_heights(self, values: Floats) -> Floats:
        """Its log density for each value, were that inside its range."""
        present = (self.schema.kinds != "level") | (values != MISSING)
        return np.where(present, -np.log(self._range(values)[2]), 0.0)

    def log_likelihoods(self, cells: Cells) -> Floats:
        """Its log likelihood for each cell. A rounded value's mass is over its step."""
        schema, (lower, upper, _) = self.schema, self._range(cells.values)
        own, unbounded = schema.wrapped(cells.values), np.isin(schema.kinds, ("level", "given"))
        masses = 1.0 * ((lower <= own) & (own <= upper) | unbounded)
        if cells.inexact.any():
            masses = np.where(cells.inexact, self._overlaps(cells, lower, upper), masses)
        with np.errstate(divide="ignore"):
            logs = np.log(masses / np.where(cells.rounded, cells.steps, 1.0))
        return np.where(cells.missing, 0.0, logs + self.log_heights(cells.values))

    def _overlaps(self, cells: Cells, lower: Floats, upper: Floats) -> Floats:
        """How much of each inexact cell lies in the range: a length, a count, or a chance."""
        schema, total = self.schema, np.zeros(cells.values.shape)
        period = np.where(schema.circular, schema.most, 0.0)
        shift = schema.wrapped(cells.values) - cells.values
        errors, reach = np.maximum(cells.errors, 1e-100), _TURNS * schema.circular.any()
        for turns in range(-reach, reach + 1):
            low, high = (end + shift + turns * period for end in (cells.lower, cells.upper))
            length = np.minimum(high, upper) - np.maximum(low, lower) + schema.whole
            chance = ndtr((upper - low) / errors) - ndtr((lower - low) / errors)
            overlap = np.where(cells.errors > 0, chance, np.maximum(length, 0.0))
            total += overlap * (schema.circular | (turns == 0))
        return total

    def draw(self, cells: Cells, rng: np.random.Generator) -> Floats:
        """A value for each cell of some rows that are noise."""
        schema, (lower, upper, _) = self.schema, self._range(cells.values)
        arc = schema.circular & ~cells.missing
        low = np.where(arc, cells.lower, np.clip(cells.lower, lower, upper))
        high = np.where(arc, cells.upper, np.clip(cells.upper, lower, upper))
        values = low + (high - low + schema.whole) * rng.random(cells.values.shape)
        if cells.errors.any():
            errors = np.maximum(cells.errors, 1e-100)
            scores = [
                np.where(arc, sign * 9.0, (end - cells.values) / errors)
                for sign, end in ((-1, lower), (1, upper))
            ]
            marks = rng.uniform(ndtr(scores[0]), ndtr(scores[1])).clip(1e-16, 1 - 1e-16)
            near = schema.wrapped(cells.values + errors * ndtri(marks)).clip(lower, upper)
            values = np.where(cells.errors > 0, near, values)
        return schema.wrapped(np.where(schema.whole, np.floor(values), values))

    def scatter(self, rows: Floats, shares: Floats, rng: np.random.Generator) -> Array:
        """Replace each row by noise with its own chance, in place, and return which were."""
        stray = rng.random(len(rows)) < shares
        lower, _, extents = self._range(rows[stray])
        values = lower + extents * rng.random((stray.sum(), self.schema.columns))
        values = np.where(self.schema.whole, np.floor(values), values)
        rows[stray] = np.where(self.schema.kinds == "given", rows[stray], values)
        return stray
