"""Setting up ladders, and tuning them between rounds."""

import numpy as np

from mixcore.inference.chains.coordinates import packed
from mixcore.inference.chains.laplace import MOST_DIMENSIONS
from mixcore.inference.independence.approximation import Approximation
from mixcore.inference.independence.proposals import (
    ProposalComponent,
    assemble,
    blend,
    fit_proposal_components,
)
from mixcore.inference.search.mode import Mode
from mixcore.inference.tempering.segments import default_segments, scan_ladders
from mixcore.inference.tempering.spacing import first_powers, respaced, swap_rates
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.mixture import dimension, evaluate
from mixcore.kernels.streams import generator
from mixcore.runtime.contract import Plan, Stage
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.spec.methods import Auto, ParallelTempering

_ROUND_SHARES = (1 / 16, 1 / 8, 5 / 16, 1 / 2)
_ACCEPTANCE = 0.35
_LEARNT_DRAWS = 1500


def default_warmup(problem: Problem, chains: int) -> int:
    return 16 * max(int(np.clip(60 + 4 * dimension(problem.mixture), 80, 300)) // chains, 20)


def starting_powers(problem: Problem, best: Mode, rungs: int | None) -> Floats:
    stream, state, log_likelihoods = problem.stream("drop"), problem.new_state(), []
    for _ in range(16):
        propose_state(problem.mixture, best.stats, 0.0, state, stream)
        log_likelihoods.append(
            evaluate(problem.mixture, problem.data.coarse, state, best.stats[:0])
        )
    drop = min(float(best.log_posterior - np.median(log_likelihoods)), 1e100)
    return first_powers(drop, dimension(problem.mixture), rungs)


class Ladders:
    """Independent ladders that share one schedule."""

    def __init__(
        self,
        problem: Problem,
        method: ParallelTempering | Auto,
        approximation: Approximation,
        powers: Floats,
    ) -> None:
        self.problem, self.method, self.approximation = problem, method, approximation
        self.fixed_rungs = getattr(method, "rungs", None)
        self.schedule: Packet = {
            "powers": powers,
            "widths": np.full(len(powers), problem.components),
            "moves": 1,
            "relabel": getattr(method, "relabel", not problem.mixture.exchangeable),
            "coarse": problem.data.surrogate is not problem.data.distinct,
            "replicated": False,
            "thin": 1,
            "stride": 1,
        }
        self._propose(approximation.parts, 2)
        self.ladders = [self._new_ladder(index) for index in range(method.chains)]
        self._reset_counts()

    def _new_ladder(self, index: int) -> Packet:
        """Return a ladder's start. In every other ladder, rungs below the top start from the prior.

        A ladder too short to settle keeps a trace of its start, and then the two kinds disagree.
        """
        problem, modes, powers = self.problem, self.approximation.modes, self.schedule["powers"]
        stream, states = problem.stream("ladder start", index), problem.new_state(len(powers) + 1)
        mode = modes[index % len(modes)]
        mixture = problem.under(mode.shared)[0]
        for state, power in zip(states, [*powers, 1.0], strict=True):
            from_prior = index % 2 and power < 1
            propose_state(mixture, mode.stats, 0.0 if from_prior else power, state, stream)
        key, headings = problem.stream("ladder", index), np.zeros(len(states), dtype=np.int64)
        shared = np.tile(mode.shared, (len(states), 1))
        rungs = {"states": states, "shared": shared, "headings": headings}
        return {"index": index, "key": key, "scan": 0} | rungs

    def _reset_counts(self) -> None:
        size = len(self.schedule["powers"]) + 1
        for ladder in self.ladders:
            ladder.update(
                stats=self.problem.new_stats(size),
                log_likelihoods=np.zeros(size),
                acceptances=np.zeros(size, dtype=np.int64),
                counters=np.zeros(2),
                stale=True,
            )

    def _propose(self, parts: list[ProposalComponent], moves: int) -> None:
        self.schedule["proposal"] = assemble(self.approximation.direction, parts)._asdict()
        self.schedule["log_weights"] = np.zeros(moves if parts else 0)

    def scan(self, scans: int, name: str, progress: tuple[float, float]) -> Plan[Packet]:
        segments = default_segments(self.problem, self.schedule, len(self.ladders))
        if isinstance(self.method, ParallelTempering) and not self.schedule["coarse"]:
            segments = self.problem.settings.shards or segments
        stage = Stage(name, [], progress)
        return scan_ladders(self.problem, self.ladders, self.schedule, scans, segments, stage)

    def acceptance(self, ladder: Packet, scans: int) -> Floats:
        moves = np.r_[1, np.full(len(self.schedule["powers"]) - 1, self.schedule["moves"])]
        return ladder["acceptances"][:-1] / (moves * scans)

    def tune(self, warmup: int) -> Plan[None]:
        """Respace the rungs, size their moves, and fit the top rung's proposal to its draws."""
        for number, share in enumerate(_ROUND_SHARES):
            if scans := round(share * warmup):
                progress = 0.1 + 0.025 * number
                records = yield from self.scan(scans, "tune", (progress, progress + 0.025))
                if number >= 1:
                    self._resize_moves(scans)
                self._respace(records["rungs"][:, scans // 4 :])
                if number >= 2:
                    self._learn(records["states"][:, scans // 8 :])
                self._reset_counts()

    def _resize_moves(self, scans: int) -> None:
        """Set how many components each rung's move renews, to aim at `_ACCEPTANCE`.

        The log acceptance rate falls about in proportion to that number.
        """
        rates = np.mean([self.acceptance(ladder, scans) for ladder in self.ladders], axis=0)
        widths = self.schedule["widths"] * np.log(_ACCEPTANCE) / np.log(np.clip(rates, 0.01, 0.9))
        k = self.problem.components
        self.schedule["widths"] = np.clip(widths.round(), min(3, k), k).astype(np.int64)

    def _respace(self, log_likelihoods: Floats) -> None:
        old = self.schedule["powers"]
        new = respaced(old, swap_rates(old, log_likelihoods), self.fixed_rungs)
        nearest = np.interp(np.r_[new, 1.0], old, np.arange(len(old))).round().astype(int)
        self.schedule.update(powers=new, widths=self.schedule["widths"][nearest[:-1]])
        self.schedule["widths"][0] = self.problem.components
        for ladder in self.ladders:
            ladder.update(
                {name: ladder[name][nearest] for name in ("states", "shared", "headings")}
            )

    def _learn(self, states: Floats) -> None:
        mixture, known = self.problem.mixture, self.approximation
        if 0 < dimension(mixture) <= MOST_DIMENSIONS:
            states = states.reshape(-1, *states.shape[2:])
            vectors = packed(mixture, states[:: -(-len(states) // _LEARNT_DRAWS)], known.direction)
            learnt = fit_proposal_components(vectors, generator(self.problem.stream("learn")))
            self._propose(blend(learnt, known.parts), max(len(self.schedule["powers"]) // 4, 2))
