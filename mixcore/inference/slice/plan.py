"""The `slice` method, for Dirichlet and Pitman-Yor process mixtures (after Walker, 2007)."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mixcore.inference.chains.plan import ChainSampler, own_sample, sample_chains
from mixcore.inference.partitions.moves import Mix
from mixcore.inference.partitions.rates import mix_for, mix_seconds, stretches_for
from mixcore.inference.run import Run
from mixcore.inference.slice.atoms import Atoms
from mixcore.inference.slice.chain import Runner, listed_members, padded
from mixcore.inference.slice.process import Process, levels_of, most_listed
from mixcore.inference.slice.sweep import Effort
from mixcore.kernels import samples
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.em import collect
from mixcore.kernels.streams import generator
from mixcore.runtime.contract import Plan, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.methods import Slice
from mixcore.spec.model import GammaPrior
from mixcore.summaries.density import log_densities

_WARMUP = (200, 1000)
_WARMUP_SECONDS = 0.2
_WINDOW = 20
# Warm-up doubles the coreset if the full data accept less than this share of its moves.
_LEAST_KEPT = 0.6
_STARTING_CLUSTERS = (1, 2, 4, 8)
_MOST_SPLITS = 100
_EARLY_SPLITS = 6
_USUAL_CLUSTERS = 4
_ONE_COLUMN_SPLIT_ROWS = 3000
_PROBES = 9
# Only clusters below the slice are born from their own members. That takes high levels, and matters
# in several columns, where a draw from the prior seldom lands near any row.
_ONE_COLUMN = (0.25,)
_SEVERAL_COLUMNS = (0.25,) * 6 + (4.0, 32.0)


class SliceSampler(ChainSampler):
    name = "slice"
    first_round = 4.0
    cure = "Raise warmup, or compare finite numbers of components."

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.levels = _ONE_COLUMN if problem.blocks.columns == 1 else _SEVERAL_COLUMNS
        self.size = float(problem.data.distinct.counts.sum())
        # The unoccupied mass falls as 1 / size, so few sticks show it well when data are many.
        self.spare = 8 if self.size * problem.blocks.sizes.theta <= 2000 else 2
        self._runners: dict[int, Runner] = {}

    @cached_property
    def process(self) -> Process:
        weights = self.problem.settings.model.weights
        prior, discount = weights.concentration, weights.discount or 0.0
        shape, rate = (prior.shape, prior.rate) if isinstance(prior, GammaPrior) else (0.0, 0.0)
        return Process(discount, shape, rate, self.size, levels_of(self.levels, discount))

    @cached_property
    def probes(self) -> Floats:
        """Rows spread through the data, at which each draw's density is watched."""
        cumulative = np.cumsum(self.problem.data.distinct.counts)
        rows = np.searchsorted(cumulative, (np.arange(_PROBES) + 0.5) * self.size / _PROBES)
        return self.problem.blocks.schema.untransform(self.problem.transformed[rows])

    def _coreset_size(self, chain: Packet) -> int:
        distinct = self.problem.data.distinct
        if self.problem.inexact:
            return int(self.size)
        wanted = samples.coreset_size(distinct) << chain["refinements"]
        worthwhile = len(distinct.x) == 1 and 4 * wanted < len(distinct.counts)
        return wanted if worthwhile else len(distinct.counts)

    def _runner(self, chain: Packet) -> Runner:
        data, count = self.problem.data, self._coreset_size(chain)
        if self.problem.inexact:
            own = own_sample(data.allocatable, chain)
            return Runner(self.problem.blocks, self.process, own, own, own)
        if count not in self._runners:
            self._runners[count] = Runner(
                self.problem.blocks,
                self.process,
                data.distinct,
                data.allocatable,
                samples.gauss_coreset(data.distinct, count),
            )
        return self._runners[count]

    @cached_property
    def _sweep_rows(self) -> float:
        """The cost of allocating to one atom, in rows: a multinomial share is worth fifty."""
        sample = self.problem.data.allocatable
        return sample.singles + 50.0 * (len(sample.counts) - sample.singles)

    @cached_property
    def _mix(self) -> Mix:
        blocks, sample = self.problem.blocks, self.problem.data.allocatable
        mix = mix_for(blocks, sample, _USUAL_CLUSTERS)
        stretches = stretches_for(blocks, sample, _USUAL_CLUSTERS)
        # Many rows of one column are split far more cheaply on their coreset.
        most = _ONE_COLUMN_SPLIT_ROWS / len(sample.counts) if blocks.columns == 1 else np.inf
        return mix._replace(splits=min(mix.splits, most), stretches=stretches)

    def _effort(self, chain: Packet) -> Effort:
        splits = min(2 * (self._sweep_rows + 200) / (self._coreset_size(chain) + 100), _MOST_SPLITS)
        return Effort(
            births=int(np.clip(self._sweep_rows / 200, 2, 32)), splits=int(splits), mix=self._mix
        )

    def iteration_seconds(self, chain: Packet) -> float:
        atoms = max(len(chain.get("state", ())), 8) + 2
        coreset_rows, effort = self._coreset_size(chain), self._effort(chain)
        entries = 3 * atoms * self._sweep_rows + effort.splits * (atoms + 20) * coreset_rows
        updates = 2 * atoms + effort.births + 10 * effort.splits
        costs = self.problem.blocks.costs
        moves = mix_seconds(
            self.problem.blocks, self.problem.data.allocatable, _USUAL_CLUSTERS, self._mix
        )
        return (
            costs.densities(entries)
            + costs.updates(updates)
            + costs.imputations(self.size)
            + costs.moves(len(self.problem.data.allocatable.counts))
            + costs.allocations(atoms * self.size)
            + moves
            + self.problem.shared_seconds(atoms)
        )

    def draw_floats(self) -> int:
        return (12 + self.spare) * super().draw_floats()

    def _start(self, chain: Packet) -> None:
        """Deal the rows at random among clusters, whose number differs from chain to chain.

        Wide atoms are soon split. Narrow ones that add up to a wide one, as k-means would give,
        take very long to merge when the observations are many.
        """
        sample, stream = self.problem.data.allocatable, chain["stream"]
        labels = generator(stream).integers(chain["at_start"], size=len(sample.counts))
        _, labels = np.unique(labels, return_inverse=True)
        mixture, state, stats = self.problem.start_with(int(labels.max()) + 1)
        collect(mixture, sample, labels, stats)
        propose_state(mixture, stats, 1.0, state, stream)
        state[:, 0] = np.log(stats[:, 0])
        given = self.problem.settings.model.weights.concentration
        concentration = given if isinstance(given, float) else 1.0
        most = most_listed(max(self.levels))
        chain.update(
            state=state,
            stats=stats,
            members=listed_members(labels, sample.counts, len(state), most),
            scalars=np.array([concentration, self.process.rate + np.log(self.size)]),
            kept=0,
        )

    def warm_up(self, chain: Packet) -> Iterator[None]:
        """After each window, double the coreset if the full data rejected too many of its moves."""
        if "state" not in chain:
            self._start(chain)
        while (left := chain["warmup"] - chain["warmed"]) > 0:
            iterations = min(left, self.piece(chain), _WINDOW - chain["warmed"] % _WINDOW)
            # Recording a draw uses the stream, so all are recorded however the window is cut.
            self.draw(chain, iterations, 1)
            chain["warmed"] += iterations
            if chain["warmed"] % _WINDOW == 0 and chain["warmed"] > _WINDOW:
                chain["refinements"] += int(chain["kept"] < _LEAST_KEPT * _WINDOW)
            if chain["warmed"] % _WINDOW == 0 or iterations == left:
                chain["kept"] = 0
            yield

    def draw(self, chain: Packet, count: int, thin: int) -> Packet:
        clusters = Atoms(chain["state"], chain["stats"], chain["members"])
        runner, scalars, effort = self._runner(chain), chain["scalars"], self._effort(chain)
        if 2 * (chain["warmed"] // _WINDOW) < chain["warmup"] // _WINDOW:
            # The first half of warm-up has the clusters to find.
            effort = effort._replace(splits=max(effort.splits, _EARLY_SPLITS))
        drawn = runner.run(
            *self.problem.under(chain["shared"]),
            clusters,
            scalars,
            chain["stream"],
            effort,
            count,
            thin,
            self.spare,
        )
        chain.update(drawn.atoms._asdict(), kept=chain["kept"] + drawn.kept)
        return {
            "states": drawn.states,
            "shared": drawn.shared,
            "clusters": drawn.traces[:, 0].copy(),
            "concentration": drawn.traces[:, 1].copy(),
            "log_likelihood": drawn.traces[:, 2].copy(),
            "probes": log_densities(self.problem.blocks, drawn.states, self.probes),
        }

    def join(self, records: list[Packet]) -> Packet:
        width = max(part["states"].shape[1] for part in records)
        return super().join([part | {"states": padded(part["states"], width)} for part in records])

    def quantities(self, records: Packet) -> Floats:
        series = [records[name] for name in ("log_likelihood", "clusters", "concentration")]
        return np.concatenate([np.array(series), np.moveaxis(records["probes"], -1, 0)])

    def describe(self, chain: Packet, records: Packet) -> Packet:
        return {"acceptance": chain["kept"] / chain["iterations"]}


@task
def slice(problem: Problem, state: Packet) -> Iterator[float]:
    return SliceSampler(problem).advance(state)


def plan_slice(problem: Problem, method: Slice) -> Plan[Run]:
    starts = [
        {"at_start": _STARTING_CLUSTERS[chain % len(_STARTING_CLUSTERS)], "refinements": 0}
        for chain in range(method.chains)
    ]
    sampler, warmup = SliceSampler(problem), method.warmup
    if warmup is None:
        warmup = int(np.clip(_WARMUP_SECONDS / sampler.iteration_seconds(starts[0]), *_WARMUP))
    sampled = yield from sample_chains(sampler, method, warmup, starts)
    run = sampled.run(method.model_copy(update={"warmup": warmup}))
    run.traces = {name: sampled.records[name] for name in ("clusters", "concentration")}
    return run
