"""The draws that a fit keeps, and the questions that they answer afterwards."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp, softmax

from mixcore.data.grids import grid_origins
from mixcore.data.observations import Observations, Record, measured
from mixcore.data.point_masses import rows_at
from mixcore.data.values import new_points
from mixcore.model.assembly import blocks_for
from mixcore.model.blocks import Blocks
from mixcore.model.noise import set_apart
from mixcore.model.observation.bounds import Cells, says_nothing, settled
from mixcore.model.observation.point_masses import (
    Division,
    log_cell_volume,
    point_rows,
    with_share,
)
from mixcore.spec.base import Array, Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.model import FIRST_FAMILIES, MAX_COLUMNS, ModelSpec
from mixcore.spec.result import Assignments, Imputations, Prediction
from mixcore.summaries.assignments import AssignmentArrays, assign
from mixcore.summaries.clusters import Groups, group_states
from mixcore.summaries.components import named, states_of, typical_draw
from mixcore.summaries.density import evenly, log_mean_density, thinned
from mixcore.summaries.humps import find_humps
from mixcore.summaries.predictive.imputation import imputations
from mixcore.summaries.predictive.simulation import independent_rows, on_grid
from mixcore.summaries.predictive.tails import Tails, with_tails
from mixcore.summaries.witnesses import Witnesses

FORMAT = 3
"""Format 2 adds rounding, limits, point masses, noise and families, and 3 adds trials,
exposures, transforms, discrete columns, point masses in single columns and factor covariances.
Draws are written in the earliest format that holds them."""
_LATER = ("shares", "origins", "joined", "covariates")
"""The arrays that the first release's draws lack."""
_KEPT_COVARIATES = 1000
# The draws that a wide table's predictions average. Each costs a pass over all the new cells.
_WIDE_DRAWS = 100


@dataclass
class Posterior:
    """Relabelled draws in the data's units, so the stored form owes nothing to any sampler."""

    model: ModelSpec
    columns: tuple[str, ...]
    parameters: Floats
    """(chain, draw, component, 1 + constrained): the weight, then the family's constrained form.
    These are the regular components and last any noise, whose weights add up to 1 even beside point
    masses.
    """
    traces: dict[str, Floats]
    """Label-free (chain, draw) series, such as `log_likelihood`."""
    groups: Groups | None = None
    """Only for an infinite mixture. A draw's `parameters` are then its `traces["clusters"]`
    occupied atoms, unoccupied ones that share the remaining weight, and padding of weight 0."""
    shares: Floats | None = None
    """(chain, draw, point mass + 1): each one's weight, and last the regular components' total."""
    origins: Floats | None = None
    """A row on the grid, if the values are rounded."""
    tails: Tails | None = None
    joined: Ints | None = None
    """Each regular component's group, as the result gave it."""
    covariates: Floats | None = None
    """For a regression, some rows of the data's covariates, at which to simulate."""
    earlier_labels: bool = False
    """Whether an earlier release made these draws, whose answers must stay as they were: a row's
    `cluster` is its `partition`, and `predict` lets noise share the rows of a point mass."""

    def complete(self, division: Division, rng: np.random.Generator) -> None:
        """Add what does not come from the sampler."""
        if self.model.points:
            self.shares = division.draw_weights(self.parameters.shape[:2], rng)
        if self.blocks.schema.rounded:
            self.origins = grid_origins(division.regular)
        if self.blocks.schema.given:
            values, counts = division.regular.distinct
            marks = (np.arange(_KEPT_COVARIATES) + 0.5) * counts.sum() / _KEPT_COVARIATES
            self.covariates = values[
                np.searchsorted(np.cumsum(counts), marks), -self.blocks.schema.given :
            ]
        if self.blocks.noise:
            self._set_noise_apart()

    def _set_noise_apart(self) -> None:
        self.parameters = set_apart(self.parameters)
        vars(self).pop("states", None)
        if self.groups is not None:
            of_atom, described = self.groups
            last = np.full((*of_atom.shape[:2], 1), described.shape[2])
            self.groups = Groups(np.concatenate([of_atom, last], 2), set_apart(described))

    @property
    def described(self) -> Floats:
        """The parameters of the result's components, without the point masses."""
        return self.parameters if self.groups is None else self.groups.parameters

    @property
    def regular(self) -> int:
        """How many of the result's components are regular: neither noise nor point masses."""
        return self.described.shape[2] - bool(self.model.noise)

    def _regular_states(self, draws: Floats) -> Floats:
        return states_of(self.blocks, draws[:, : self.regular])

    def typical(self) -> Floats:
        """A row of parameters for each of the result's regular components."""
        draws = thinned(self.described, 200)[:, : self.regular]
        return typical_draw(self.blocks, draws, self.blocks.geometry.centre)

    def _with_noise(self, groups: Ints) -> Ints:
        return np.r_[groups, groups.max() + 1] if self.model.noise else groups

    def join(self, observations: Observations) -> Ints:
        """Find the groups. Return (draw, component): the group of each regular one in that draw."""
        states = self.states[:, : self.regular]
        if self.groups is not None:
            states = self._regular_states(self.described.reshape(-1, *self.described.shape[2:]))
        witnesses = Witnesses(self.blocks, observations)
        sorting = witnesses.grouped(states)
        self.joined = self._with_noise(sorting.groups)
        return witnesses.groups_in_draws(states, sorting)

    @cached_property
    def group_of(self) -> Ints:
        """The group of each of the result's components. A point mass is a group by itself."""
        if (regular := self.joined) is None:
            # Draws that were stored without their groups have always had their humps for groups.
            states = self._regular_states(thinned(self.described, 200))
            regular = self._with_noise(find_humps(self.blocks, states))
        return np.r_[regular, regular.max() + 1 + np.arange(len(self.model.points or []))]

    def weighted(self, parameters: Floats) -> Floats:
        """Regular components' (chain, draw) parameters, with weights as shares of the whole."""
        return parameters if self.shares is None else with_share(parameters, self.shares[..., -1])

    @cached_property
    def mean_shares(self) -> Floats:
        return np.ones(1) if self.shares is None else self.shares.mean(axis=(0, 1))

    @cached_property
    def blocks(self) -> Blocks:
        return blocks_for(self.model, self.columns)

    @cached_property
    def states(self) -> Floats:
        """All chains' draws in the kernels' form: (draw, component, 1 + theta)."""
        return states_of(self.blocks, self.parameters.reshape(-1, *self.parameters.shape[2:]))

    def to_packet(self) -> dict[str, Any]:
        model = self.model
        newer = model.points or model.limits or model.noise or model.family not in FIRST_FAMILIES
        newest = model.roles or model.column_points or model.transforms or model.discrete
        factored = model.covariance == "factor"
        second = 2 if newer or self.blocks.schema.rounded else 1
        return {
            "format": FORMAT if newest or factored else second,
            # Earlier releases refuse a field that they lack, and draws leave nothing to learn.
            "model": model.model_dump(exclude_none=True, exclude={"learn_covariance"}),
            "columns": list(self.columns),
            "parameters": self.parameters,
            "traces": self.traces,
            "groups": self.groups and self.groups._asdict(),
            "tails": self.tails and self.tails._asdict(),
            "earlier_labels": self.earlier_labels,
            **{name: getattr(self, name) for name in _LATER},
        }

    @classmethod
    def from_packet(cls, packet: dict[str, Any]) -> Self:
        if packet["format"] > FORMAT:
            raise ValueError(f"these draws have format {packet['format']}; upgrade mixcore")
        model = ModelSpec(**packet["model"])
        groups = Groups(**packet["groups"]) if packet.get("groups") else None
        tails = Tails(**packet["tails"]) if packet.get("tails") else None
        parts = model, tuple(packet["columns"]), packet["parameters"], packet["traces"], groups
        shares, origins, joined, covariates = map(packet.get, _LATER)
        earlier = bool(packet.get("earlier_labels", True))
        return cls(*parts, shares, origins, tails, joined, covariates, earlier)

    def is_sound(self) -> bool:
        """Whether the arrays that reach the kernels, which check no bounds, fit the model."""
        blocks, tails = self.blocks, self.tails
        if self.parameters.shape[3] != 1 + blocks.sizes.constrained:
            return False
        if self.states.shape[2] != 1 + blocks.sizes.theta or (
            tails and not blocks.geometry.has_tails
        ):
            return False
        if tails is None:
            return True
        rows, columns = len(tails.stats), (blocks.columns,)
        hyper, stats = blocks.hyper(self.parameters.shape[2]).shape[1], blocks.sizes.stats
        shapes = [columns, columns, (rows,), (rows, hyper), (rows, stats), (rows,)]
        inside = np.isin(tails.component, np.arange(self.described.shape[2])).all()
        return bool(inside and [part.shape for part in tails] == shapes)

    @property
    def weights(self) -> Floats:
        """(chain, draw, component): those of the result's components, point masses included."""
        own = self.weighted(self.described[..., :1])[..., 0]
        return own if self.shares is None else np.concatenate([own, self.shares[..., :-1]], axis=2)

    def variables(self) -> dict[str, Floats]:
        """Every variable by name, with leading axes (chain, draw)."""
        described = self.weighted(self.described)
        if self.shares is not None:
            fixed = np.array(
                [self.blocks.geometry.at_point(point) for point in point_rows(self.blocks)]
            )
            fixed = np.broadcast_to(fixed, (*described.shape[:2], *fixed.shape))
            points = np.concatenate([self.shares[..., :-1, None], fixed], axis=-1)
            described = np.concatenate([described, points], axis=2)
        variables: dict[str, Array] = named(self.blocks, described) | self.traces
        if self.groups is not None:
            own = named(self.blocks, self.weighted(self.parameters))
            variables |= {f"atom_{name}": values for name, values in own.items()}
            variables["atom_component"] = self.groups.of_atom
        return variables

    def _component_states(self) -> Iterator[Floats]:
        if self.groups is not None:
            return group_states(self.states, self.groups)
        return (self.states[:, j : j + 1] for j in range(self.states.shape[1]))

    def log_parts(self, values: Floats) -> Floats:
        """(row, component): the log of each one's weight times its predictive density."""
        blocks, points = self.blocks, point_rows(self.blocks)
        possible = blocks.can_produce(values)
        most = _WIDE_DRAWS if blocks.columns > MAX_COLUMNS else len(self.states)
        own = [
            log_mean_density(blocks, evenly(part, most), values[possible])
            for part in self._component_states()
        ]
        logs = np.column_stack(own)
        if self.tails is not None:
            logs = with_tails(blocks, self.states, self.tails, values[possible], logs)
        parts = np.full((len(values), len(own) + len(points)), -np.inf)
        parts[possible, : len(own)] = logs + np.log(self.mean_shares[-1])
        exact = measured(values, blocks.columns)
        parts[says_nothing(blocks.schema, values), len(own) :] = np.log(self.mean_shares[:-1])
        for index, point in enumerate(points):
            there = rows_at(exact, point)
            # Exact values meet a point mass only by coming from it: a mass outweighs any density.
            parts[there & (not blocks.schema.resolution.all())] = -np.inf
            parts[there, len(own) + index] = np.log(self.mean_shares[index]) - log_cell_volume(
                blocks
            )
        return parts

    def predict(self, values: Any) -> Prediction:
        """The predictive density at new values, and each one's chance of each component."""
        log_density, membership = self.predict_records(self._checked(values))
        return Prediction(
            density=np.exp(np.minimum(log_density, 709)).tolist(),
            log_density=[v if np.isfinite(v) else None for v in log_density.tolist()],
            membership=membership.tolist(),
        )

    def predict_records(self, records: Floats) -> tuple[Floats, Floats]:
        """The log predictive density at settled records, and (row, component) their chances."""
        parts = self.log_parts(records)
        log_density = logsumexp(parts, axis=1)
        if self.blocks.noise:
            # Past the noise's range its density is 0, but a far point is noise all the same.
            far = (parts[:, self.regular] < -1e8) & (log_density > -np.inf)
            if not self.earlier_labels:
                far &= (parts[:, self.regular + 1 :] == -np.inf).all(axis=1)
            share = self.mean_shares[-1] * self.described[..., -1, 0].mean()
            cells = Cells(self.blocks.schema, records[far], self.blocks.schema.resolution)
            heights = np.where(cells.missing, 0.0, self.blocks.noise.log_heights(cells.values))
            parts[far, self.regular] = np.log(share) + heights.sum(axis=1)
        # An impossible value says nothing about its component.
        regular = [np.exp(part[..., 0]).sum() / len(part) for part in self._component_states()]
        weights = np.r_[self.mean_shares[-1] * np.array(regular), self.mean_shares[:-1]]
        membership, possible = np.tile(weights, (len(parts), 1)), log_density > -np.inf
        membership[possible] = softmax(parts[possible], axis=1)
        return log_density, membership

    def assignments(self, observations: Observations, partition: bool = True) -> Assignments:
        """The fitted observations' membership probabilities, clusters and groups."""
        arrays = self.assignment_arrays(observations, partition)._asdict()
        lists: dict[str, Any] = {
            name: None if part is None else part.tolist() for name, part in arrays.items()
        }
        return Assignments.model_construct(**lists)

    def assignment_arrays(
        self, observations: Observations, partition: bool = True
    ) -> AssignmentArrays:
        return assign(self, observations, partition)

    def imputation_arrays(self, observations: Observations) -> dict[str, Array]:
        """The fields of `Imputations` as arrays, without those for levels unless one is missing."""
        records = settled(self.blocks.schema, observations.records)
        rows, columns, *numbers, chances = imputations(self.blocks, self.states, records)
        positions = rows if observations.rows is None else observations.rows[rows]
        arrays = dict(zip(Imputations.model_fields, (positions, columns, *numbers), strict=False))
        if (coded := np.isfinite(chances)).any():
            levels = [(self.model.levels or {}).get(name, []) for name in self.columns]
            arrays["level"], arrays["probability"] = np.full((2, len(rows)), None)
            pairs = zip(columns[coded], arrays["value"][coded], strict=True)
            arrays["level"][coded] = [levels[column][int(code)] for column, code in pairs]
            arrays["probability"][coded] = chances[coded]
        return arrays

    def simulate(self, count: int, seed: int | None = None, covariates: Any = None) -> Floats:
        """Independent posterior predictive draws: (count,) for one column, else with a row each.

        A regression draws at `covariates`, in place of `count`, or else at rows like the data's.
        """
        for name, value in (("count", count), ("seed", 0 if seed is None else seed)):
            if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 0:
                raise InputError(name, f"must be a whole number, 0 or more, not {value!r}")
        rng = np.random.default_rng(seed)
        out = independent_rows(
            self.blocks, self.parameters, self._given(count, covariates, rng), rng
        )
        if self.origins is not None:
            out = on_grid(out, self.origins, self.blocks.schema.resolution)
        if self.shares is not None:
            chosen = rng.choice(len(self.mean_shares), count, p=self.mean_shares)
            at_mass = chosen < len(self.mean_shares) - 1
            out[at_mass] = point_rows(self.blocks)[chosen[at_mass]]
        return out[:, 0] if len(self.columns) == 1 else out

    def _given(self, count: int, covariates: Any, rng: np.random.Generator) -> Floats:
        if covariates is None:
            return (
                np.empty((count, 0))
                if self.covariates is None
                else rng.choice(self.covariates, count)
            )
        rows = np.array(covariates, dtype=object)
        width, expected = (
            self.blocks.schema.given,
            f"{self.blocks.schema.given} numbers in each row",
        )
        if rows.shape not in ((len(rows), width), (len(rows),) * (width == 1)):
            raise InputError(
                "covariates", f"expected {expected}" if width else "this model takes none"
            )
        given = rows.astype(float).reshape(len(rows), width)
        self._check_given(
            np.hstack([np.zeros((len(rows), len(self.columns) - width)), given]), "covariates"
        )
        return given

    def _check_given(self, records: Floats, field: str) -> None:
        """Refuse a row whose covariates, trials or exposure are missing or impossible."""
        schema, record = self.blocks.schema, Record.of(records, len(self.columns))
        wrong = (record.hidden | ~schema.supports(record.values)) & (schema.kinds == "given")
        for row, column in np.argwhere(wrong)[:1]:
            what = (
                "lacks a number"
                if record.hidden[row, column]
                else f"has {record.values[row, column]:g}"
            )
            raise InputError(
                f"{field}[{row}]",
                f"{what} in column {self.columns[column]!r}, "
                f"which must be {schema.allowed[column]}",
            )

    def _checked(self, values: Any) -> Floats:
        records = new_points(values, self.model, self.columns).records
        self._check_given(records, "values")
        return settled(self.blocks.schema, records)
