"""A fit's data and model, prepared once for the kernels."""

from copy import copy
from functools import cached_property

import numpy as np

from mixcore.data.observations import Observations
from mixcore.kernels import samples
from mixcore.kernels.mixture import Mixture, Sample
from mixcore.kernels.parallel_pass import new_pass_buffer
from mixcore.kernels.sharing import COPIED, Sharing
from mixcore.kernels.streams import Stream, generator, new_stream
from mixcore.kernels.tiles import TILE, aligned
from mixcore.model.assembly import blocks_for
from mixcore.model.blocks import Blocks
from mixcore.model.observation.point_masses import divide
from mixcore.model.observed import Observed
from mixcore.model.priors.hyperprior import priors_given, sharing_of
from mixcore.runtime.blas import one_thread
from mixcore.runtime.packets import Packet
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec
from mixcore.spec.request import FitSettings

# A counted row with its values integrated out costs a chain as much as this many imputed values.
_VALUES_PER_CELL = 250


def integrates_inexact(model: ModelSpec, counts: Floats) -> bool:
    """Whether split-merge chains should integrate inexact values out, rather than impute them."""
    shares = model.covariance in ("tied", "factor") or model.noise
    alike = model.weights.fixed is None and not shares
    return alike and counts.sum() > _VALUES_PER_CELL * (len(counts) + 10)


def _by_pattern(blocks: Blocks, records: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Rows whose cells are of the same kinds share some algebra, so they go together."""
    if blocks.columns == 1 or not (observed := Observed(blocks, records)).inexact:
        return records, counts
    cells = observed.cells
    kinds = np.sum([cells.inexact, cells.cut, cells.bounded, cells.missing], axis=0, dtype=np.int8)
    order = np.lexsort(kinds.T)
    return records[order], counts[order]


class Views:
    """The data in each form that some sampler wants, made on first use."""

    def __init__(self, sample: Sample) -> None:
        self.distinct = sample._replace(x=aligned(sample.x))

    @cached_property
    def allocatable(self) -> Sample:
        return samples.for_allocation(self.distinct)

    @cached_property
    def coarse(self) -> Sample:
        """A coreset: a few weighted rows that stand for the data, or the data if they are few."""
        if len(self.distinct.x) == 1:
            return samples.gauss_coreset(self.distinct, samples.coreset_size(self.distinct))
        return samples.subsample(self.distinct, generator(new_stream("subsample")))

    @property
    def surrogate(self) -> Sample:
        """The cheapest form whose likelihood is close to the exact one."""
        return self.coarse if len(self.distinct.x) == 1 else self.distinct


class Problem:
    """Observations and resolved settings. It holds scratch space, so it belongs to one thread."""

    def __init__(self, observations: Observations, settings: FitSettings) -> None:
        self.settings = settings
        self.blocks = blocks_for(settings.model, observations.columns)
        self.recorded, self.division = observations, divide(observations, self.blocks)
        self.observations = self.division.regular
        """Those of the `recorded` observations that the regular components are fitted to."""
        records, counts = self.observations.distinct_records
        records, counts = _by_pattern(self.blocks, records, counts)
        observed = Observed(self.blocks, records, counts)
        self.transformed = self.blocks.schema.transform(observed.values)
        with one_thread():
            self.blocks.choose_units(self.transformed, counts)
        self.data = Views(observed.sample)
        self._table = observed.table
        columns = [column for block in observed.inexact for column in block.columns]
        self.least_values = self.blocks.schema.least[columns]
        """For each column of the sample's cells, the lower end of its support."""
        self.inexact = len(self.data.distinct.cells) > 0
        """Whether some values are rounded or hidden."""
        self.blocks.costs = observed.costs
        self.log_constant = float((counts * observed.log_units).sum())
        self.log_constant += self.division.log_evidence
        """What the kernels' log likelihood lacks of the one in the data's units."""
        self.starts: list[Packet] = []
        """Draws that an earlier stage made of this posterior: each a `state` and its `shared`."""
        self.optima: list[Packet] = []
        """The modes that a search has already found for this very model."""
        self._candidates: dict[int, Problem] = {}
        self._remodelled: dict[str, Problem] = {}
        self._pass_buffer: list[Ints] = []

    @property
    def components(self) -> int:
        """The number of components; 1 for an infinite mixture, whose prior has one row."""
        components = self.settings.model.components
        return components if isinstance(components, int) else 1

    def with_components(self, components: int) -> "Problem":
        """One candidate of a comparison. It shares this problem's data."""
        if components not in self._candidates:
            candidate = copy(self)
            vars(candidate).pop("mixture", None)
            vars(candidate).pop("model_text", None)
            candidate.starts, candidate.optima = [], []
            model = self.settings.model.model_copy(
                update={"components": components, "components_prior": None}
            )
            candidate.settings = self.settings.model_copy(update={"model": model})
            self._candidates[components] = candidate
        return self._candidates[components]

    @cached_property
    def model_text(self) -> str:
        return self.settings.model.model_dump_json(exclude_none=True)

    def with_model(self, text: str) -> "Problem":
        """The same data under the resolved model that has this `model_text`."""
        if text != self.model_text and text not in self._remodelled:
            update = {"model": ModelSpec.model_validate_json(text)}
            self._remodelled = {
                text: Problem(self.recorded, self.settings.model_copy(update=update))
            }
        return self._remodelled.get(text, self)

    def as_decided(self, question: str) -> "Problem":
        """The same problem, once the search has kept what a field of the model left open."""
        decided, model = self.for_thread(), self.settings.model
        vars(decided).pop("model_text", None)
        update = {"model": model.model_copy(update={question: None})}
        decided.settings = self.settings.model_copy(update=update)
        return decided

    def for_thread(self) -> "Problem":
        """The same problem and data, with scratch space of its own."""
        twin = copy(self)
        vars(twin).pop("mixture", None)
        twin._candidates, twin._remodelled, twin._pass_buffer = {}, {}, []
        return twin

    @property
    def pass_buffer(self) -> Ints:
        """The buffer in which other threads find this one's passes. Its candidates share it."""
        if not self._pass_buffer:
            most = np.inf if self.inexact else samples.LEAST_COUNTED
            rows = np.minimum(self.data.distinct.counts, most).sum()
            self._pass_buffer.append(new_pass_buffer(int(rows)))
        return self._pass_buffer[0]

    @property
    def in_closed_form(self) -> bool:
        """Whether the posterior mass of one allocation has a closed form."""
        return self.blocks.conjugate and not self.inexact and not len(self.sharing.shared)

    @property
    def partitioned(self) -> Sample:
        """The data in the form that split-merge chains take."""
        distinct = self.data.distinct
        integrated = self.inexact and integrates_inexact(self.settings.model, distinct.counts)
        return distinct if integrated else self.data.allocatable

    def starting_from(self, starts: list[Packet]) -> "Problem":
        """The same problem, for plans that may begin at these draws instead of searching."""
        started = copy(self)
        started.starts = starts
        return started

    @cached_property
    def mixture(self) -> Mixture:
        k, given = self.components, self.settings.model.weights
        hyper = np.ascontiguousarray(self.blocks.hyper(k))
        if given.fixed is not None:
            weights = np.log(np.array(given.fixed) / sum(given.fixed))
        elif isinstance(given.concentration, float | list):
            weights = np.full(k, given.concentration)
        else:
            weights = np.ones(k)
        return Mixture(
            table=self._table,
            hyper=hyper,
            weights=weights,
            fixed_weights=given.fixed is not None,
            free=self.blocks.free,
            exchangeable=bool((hyper == hyper[0]).all() and (weights == weights[0]).all()),
            rows=aligned(np.zeros((k, TILE))),
            pass_buffer=self.pass_buffer,
        )

    @cached_property
    def sharing(self) -> Sharing:
        """The parameters that components share, at the values where a chain starts."""
        return sharing_of(self.blocks.hyperpriors())

    def under(self, shared: Floats) -> tuple[Mixture, Sharing]:
        """The model for a chain that keeps its shared parameters in `shared`, and may move them."""
        if not len(shared):
            return self.mixture, self.sharing
        row, _ = priors_given(self.sharing, self.mixture.hyper[0], shared)
        hyper = np.tile(row, (self.components, 1))
        return self.mixture._replace(hyper=hyper), self.sharing._replace(shared=shared)

    def start_with(self, clusters: int) -> tuple[Mixture, Floats, Floats]:
        """Return a mixture of `clusters` components with one prior, and a blank state and stats."""
        mixture, blocks = self.mixture, self.blocks
        mixture = mixture._replace(
            hyper=np.tile(mixture.hyper[0], (clusters, 1)),
            weights=np.full(clusters, mixture.weights[0]),
            rows=np.zeros((clusters, TILE)),
        )
        return (
            mixture,
            np.zeros((clusters, 1 + blocks.sizes.theta)),
            np.zeros((clusters, blocks.sizes.stats)),
        )

    def stream(self, *unit: int | str) -> Stream:
        return new_stream(self.stream_key(*unit))

    def stream_key(self, *unit: int | str) -> str:
        """Return a stream's key: the seed and the logical unit, never a worker or a shard."""
        return "/".join(map(str, (self.settings.seed, self.settings.model.components, *unit)))

    def new_state(self, *leading: int) -> Floats:
        return np.zeros((*leading, self.components, 1 + self.blocks.sizes.theta))

    def new_stats(self, *leading: int) -> Floats:
        return np.zeros((*leading, self.components, self.blocks.sizes.stats))

    def shared_seconds(self, components: int | None = None) -> float:
        """The nominal cost of one update of the shared parameters."""
        updates = 2 * ((components or self.components) + 2) if len(self.sharing.shared) else 0
        return self.blocks.costs.updates(updates)

    def walker_shared_seconds(self, sample: Sample) -> float:
        """The same for a walker, which makes a pass for each part that the likelihood holds."""
        passes = np.count_nonzero(self.sharing.parts[:, COPIED])
        return self.shared_seconds() + int(passes) * self.pass_seconds(sample)

    def pass_seconds(self, sample: Sample) -> float:
        """The nominal cost of one pass over a sample and one update of every component."""
        return self.blocks.costs.sweep(self.components, len(sample.counts))
