"""The `slice` method, for Dirichlet and Pitman-Yor process mixtures (after Walker, 2007)."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mixcore.inference.chains.plan import ChainSampler, sample_chains
from mixcore.inference.partitions.moves import Mix
from mixcore.inference.partitions.plan import starts_from
from mixcore.inference.partitions.process import ACCEPTED, Process, atoms_above
from mixcore.inference.partitions.rates import mix_for, mix_seconds
from mixcore.inference.partitions.runner import padded
from mixcore.inference.run import Run
from mixcore.inference.search.plan import find_optima
from mixcore.inference.slice.room import Room
from mixcore.kernels import samples
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.em import collect
from mixcore.kernels.mixture import Sample
from mixcore.runtime.contract import Plan, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.methods import Slice
from mixcore.spec.model import GammaPrior
from mixcore.summaries.density import log_densities

# Warm-up takes about this nominal time in each chain, within these numbers of iterations.
_WARMUP_SECONDS, _WARMUP = 0.05, (100, 200)
# In warm-up the rates of the moves, and the coreset, are set again once in so many iterations.
_WINDOW = 20
# Warm-up doubles the coreset if the full data accept less than this share of its moves.
_LEAST_KEPT = 0.6
# A cold chain has the clusters to find, so it first makes at least so many splits an iteration.
_EARLY_SPLITS = 6.0
_PROBES = 9
# In one column, atoms from the prior often land among the rows, so splits add little. Their
# rate there is this over the number of rows.
_ONE_COLUMN_SPLIT_ROWS = 100
# Some splits remain at any size, since no other move may be able to part a large cluster.
_LEAST_SPLITS = 0.25
# Moving atoms pays when each of the coreset's rows stands for more observations than this.
_LEAST_SAVING = 12
# More moves between two tests on the full data let the coreset's error grow, and fail more tests.
_MOST_ATOM_MOVES = 400


class SliceSampler(ChainSampler):
    name = "slice"
    first_round = 6.0
    cure = "Raise warmup, or compare finite numbers of components."

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.size, self.sample = float(problem.data.distinct.counts.sum()), problem.data.allocatable
        self._rooms: dict[int, Room] = {}

    @cached_property
    def process(self) -> Process:
        """The prior. Each chain has its own `scalars` and `pins`."""
        weights = self.problem.settings.model.weights
        prior, discount = weights.concentration, weights.discount or 0.0
        shape, rate = (prior.shape, prior.rate) if isinstance(prior, GammaPrior) else (0.0, 0.0)
        # The unoccupied mass falls as 1 / size, so few sticks show it well when data are many.
        sticks = 8 if self.size * self.problem.blocks.sizes.theta <= 2000 else 2
        scalars = np.array(
            [prior if isinstance(prior, float) else 1.0, rate + np.log(self.size), 0, 0]
        )
        pins = np.empty((0, 2), dtype=np.int64)
        return Process(
            discount, shape, rate, self.size, atoms_above(discount), sticks, scalars, pins
        )

    @cached_property
    def probes(self) -> Floats:
        """Rows spread through the data, at which each draw's density is watched."""
        cumulative = np.cumsum(self.problem.data.distinct.counts)
        rows = np.searchsorted(cumulative, (np.arange(_PROBES) + 0.5) * self.size / _PROBES)
        return self.problem.blocks.schema.untransform(self.problem.transformed[rows])

    def _coreset(self, refinements: int) -> Sample | None:
        """The rows on which atoms move, if they are far fewer than the observations."""
        distinct = self.problem.data.distinct
        if self.problem.inexact:
            return None
        rows, least = len(distinct.counts), samples.coreset_size(distinct)
        reduced = len(distinct.x) == 1 and 2 * least < rows
        worthwhile = _LEAST_SAVING * (least if reduced else rows) < self.size
        coreset = samples.gauss_coreset(
            distinct, least << refinements if reduced and worthwhile else rows
        )
        return coreset if worthwhile or coreset is not distinct else None

    def _room(self, chain: Packet) -> Room:
        if (refinements := chain["refinements"]) not in self._rooms:
            self._rooms[refinements] = Room(self.problem, self.process, self._coreset(refinements))
        return self._rooms[refinements]

    @cached_property
    def _sweep_rows(self) -> float:
        """The cost of allocating to one atom, in rows: a multinomial share is worth fifty."""
        return self.sample.singles + 50.0 * (len(self.sample.counts) - self.sample.singles)

    def _mix(self, chain: Packet) -> Mix:
        mix = mix_for(self.problem.blocks, self.sample, chain["clusters"])
        if self.problem.blocks.columns == 1:
            most = max(_ONE_COLUMN_SPLIT_ROWS / len(self.sample.counts), _LEAST_SPLITS)
            mix = mix._replace(splits=min(mix.splits, most))
        if coreset := self._room(chain).coreset:
            # These then take about as long as the iteration's passes over the data.
            atoms = 2 * (self._sweep_rows + 200) / (len(coreset.counts) + 100)
            mix = mix._replace(atoms=min(atoms, float(_MOST_ATOM_MOVES)))
        return mix

    def iteration_seconds(self, chain: Packet) -> float:
        problem, clusters, mix = self.problem, chain["clusters"], self._mix(chain)
        atoms, costs, coreset = clusters + 2, problem.blocks.costs, self._room(chain).coreset
        entries = 3 * atoms * self._sweep_rows
        if coreset:
            entries += 2 * atoms * self._sweep_rows + 20 * mix.atoms * len(coreset.counts)
        return (
            costs.densities(entries)
            + costs.updates(2 * atoms + 10 * mix.atoms)
            + costs.imputations(self.size)
            + costs.moves(len(self.sample.counts))
            + costs.allocations(atoms * self.size)
            + mix_seconds(problem.blocks, self.sample, clusters, mix)
            + problem.shared_seconds(atoms)
        )

    def draw_floats(self) -> int:
        return (12 + self.process.sticks) * super().draw_floats()

    def _start(self, chain: Packet) -> None:
        """Draw the atoms given a mode's `stats` or, in a cold chain, given one cluster."""
        problem, found = self.problem, chain.pop("stats")
        mixture, state, stats = problem.start_with(1 if found is None else len(found))
        mixture.hyper[:] = problem.under(chain["shared"])[0].hyper[0]
        if found is None:
            collect(mixture, self.sample, np.zeros(len(self.sample.counts), np.int64), stats)
        propose_state(mixture, stats if found is None else found, 1.0, state, chain["stream"])
        scalars, pins = self.process.scalars.copy(), self.process.pins
        chain.update(state=state, scalars=scalars, pins=pins, cold=found is None)

    def warm_up(self, chain: Packet) -> Iterator[None]:
        """After each window, double the coreset if the full data rejected too many of its moves."""
        if "state" not in chain:
            self._start(chain)
        while (left := chain["warmup"] - chain["warmed"]) > 0:
            iterations = min(left, self.piece(chain), _WINDOW - chain["warmed"] % _WINDOW)
            mix = self._mix(chain)
            if chain["cold"] and 2 * (chain["warmed"] // _WINDOW) * _WINDOW < chain["warmup"]:
                mix = mix._replace(splits=max(mix.splits, _EARLY_SPLITS))
            records = self._room(chain).run(chain, mix, 1, iterations)
            chain["warmed"] += iterations
            if chain["warmed"] % _WINDOW == 0:
                poor = chain["scalars"][ACCEPTED] < _LEAST_KEPT * _WINDOW
                chain["refinements"] += int(poor and chain["warmed"] > _WINDOW)
                chain["clusters"] = int(records.clusters[-1])
            if chain["warmed"] % _WINDOW == 0 or iterations == left:
                chain["scalars"][ACCEPTED] = 0
            yield

    def draw(self, chain: Packet, count: int, thin: int) -> Packet:
        records = self._room(chain).run(chain, self._mix(chain), count, thin)
        # The clusters go by weight, ahead of the sticks.
        occupied = np.arange(records.states.shape[1]) < records.clusters[:, None]
        order = np.argsort(np.where(occupied, -records.states[..., 0], np.inf), kind="stable")
        states = records.states[np.arange(count)[:, None], order]
        padding = np.arange(states.shape[1]) >= records.components[:, None]
        states[..., 1:] = np.where(padding[..., None], states[:, :1, 1:], states[..., 1:])
        return {
            "states": states,
            "shared": records.shared,
            "clusters": records.clusters.astype(float),
            "concentration": records.concentration,
            "log_likelihood": records.log_likelihood,
            "probes": log_densities(self.problem.blocks, states, self.probes),
        }

    def join(self, records: list[Packet]) -> Packet:
        width = max(part["states"].shape[1] for part in records)
        wide = [padded(part["states"], part["states"][..., :0], width) for part in records]
        return super().join(
            [part | {"states": own["states"]} for part, own in zip(records, wide, strict=True)]
        )

    def quantities(self, records: Packet) -> Floats:
        series = [records[name] for name in ("log_likelihood", "clusters", "concentration")]
        return np.concatenate([np.array(series), np.moveaxis(records["probes"], -1, 0)])

    def describe(self, chain: Packet, records: Packet) -> Packet:
        return {"acceptance": chain["scalars"][ACCEPTED] / chain["iterations"]}


@task
def slice(problem: Problem, state: Packet) -> Iterator[float]:
    return SliceSampler(problem).advance(state)


def plan_slice(problem: Problem, method: Slice) -> Plan[Run]:
    optima = yield from find_optima(problem)
    starts = [start | {"refinements": 0} for start in starts_from(problem, optima, method.chains)]
    sampler, warmup = SliceSampler(problem), method.warmup
    if warmup is None:
        warmup = int(np.clip(_WARMUP_SECONDS / sampler.iteration_seconds(starts[0]), *_WARMUP))
    sampled = yield from sample_chains(sampler, method, warmup, starts)
    run = sampled.run(method.model_copy(update={"warmup": warmup}))
    run.traces = {name: sampled.records[name] for name in ("clusters", "concentration")}
    return run
