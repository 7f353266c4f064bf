"""The `parallel_tempering` method, which `auto` also uses."""

import math

import numpy as np

from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.mixture import evaluate
from mixcore.kernels.streams import generator
from mixcore.plans.approximation import Approximation, approximate
from mixcore.plans.chains import keep_every
from mixcore.plans.contract import Plan, Stage
from mixcore.plans.ladder_blocks import default_blocks, rung_seconds, scan_ladders
from mixcore.plans.packets import Packet
from mixcore.plans.problem import Problem
from mixcore.plans.run import Run
from mixcore.plans.schedule import CAP_SECONDS, Schedule
from mixcore.plans.search import find_modes
from mixcore.samplers.coordinates import packed
from mixcore.samplers.modes import Mode
from mixcore.samplers.proposals import MOST_DIMENSIONS, Bump, assemble, blend, fit_bumps
from mixcore.samplers.stones import Stones, first_powers, respaced, swap_rates
from mixcore.samplers.walker import dimension
from mixcore.spec.base import Floats
from mixcore.spec.methods import Auto, ParallelTempering
from mixcore.spec.result import ChainInfo, Evidence
from mixcore.summaries.convergence import label_free, measure_mixing
from mixcore.summaries.labellings import labellings

_TUNING_SHARES = (1 / 16, 1 / 8, 5 / 16, 1 / 2)
_EVIDENCE_SE = 0.03
_LEAST_TRIPS = 8
_CURE = "Raise warmup and draws, or fit fewer components."


def _first_powers(problem: Problem, best: Mode, rungs: int | None) -> Floats:
    stream, state, heights = problem.stream("drop"), problem.new_state(), []
    for _ in range(16):
        propose_state(problem.mixture, best.stats, 0.0, state, stream)
        heights.append(evaluate(problem.mixture, problem.data.coarse, state, best.stats[:0]))
    drop = min(float(best.height - np.median(heights)), 1e100)
    return first_powers(drop, dimension(problem.mixture), rungs)


class Ladders:
    """Independent ladders that share their powers."""

    def __init__(
        self, problem: Problem, method: ParallelTempering | Auto, approximation: Approximation
    ) -> None:
        self.problem, self.method, self.approximation = problem, method, approximation
        self.fixed_rungs = getattr(method, "rungs", None)
        self.has_nodes = problem.data.faithful is not problem.data.distinct
        self.course: Packet = {
            "powers": _first_powers(problem, approximation.modes[0], self.fixed_rungs),
            "moves": 1,
            "relabel": getattr(method, "relabel", not problem.mixture.exchangeable),
            "coarse": self.has_nodes,
            "crowned": False,
            "thin": 1,
            "stride": 1,
        }
        self._propose(approximation.direction, approximation.bumps)
        self.ladders = [self._new_ladder(index) for index in range(method.chains)]
        self._reset_counts()

    def _new_ladder(self, index: int) -> Packet:
        problem, modes, powers = self.problem, self.approximation.modes, self.course["powers"]
        stream, states = problem.stream("ladder start", index), problem.new_state(len(powers) + 1)
        for state, power in zip(states, [*powers, 1.0], strict=True):
            stats = modes[index % len(modes)].stats
            propose_state(problem.mixture, stats, power, state, stream)
        return {"index": index, "key": problem.stream("ladder", index), "scan": 0, "states": states}

    def _reset_counts(self) -> None:
        size = len(self.course["powers"]) + 1
        for ladder in self.ladders:
            ladder.update(
                stats=self.problem.new_stats(size),
                log_likelihoods=np.zeros(size),
                headings=np.zeros(size, dtype=np.int64),
                acceptances=np.zeros(size, dtype=np.int64),
                counters=np.zeros(3),
                stale=True,
            )

    def _propose(self, direction: Floats, bumps: list[Bump], jumps: int = 2) -> None:
        self.course["proposal"] = assemble(direction, bumps)._asdict()
        self.course["jumps"] = np.zeros(jumps if bumps else 0)

    def _scan(self, scans: int, stage: Stage) -> Plan[Packet]:
        blocks = default_blocks(self.problem, self.course, len(self.ladders))
        if isinstance(self.method, ParallelTempering) and not self.course["coarse"]:
            blocks = self.problem.settings.shards or blocks
        return scan_ladders(self.problem, self.ladders, self.course, scans, blocks, stage)

    def tune(self, warmup: int) -> Plan[None]:
        """Respace the rungs between rounds, and fit the top rung's jumps to its own draws."""
        for number, share in enumerate(_TUNING_SHARES):
            if scans := round(share * warmup):
                progress = 0.1 + 0.025 * number
                records = yield from self._scan(
                    scans, Stage("tune", [], (progress, progress + 0.025))
                )
                self._respace(records["rungs"][:, scans // 4 :])
                if number >= 2:
                    self._learn(records["states"][:, scans // 8 :])
                self._reset_counts()

    def _respace(self, log_likelihoods: Floats) -> None:
        old = self.course["powers"]
        new = self.course["powers"] = respaced(
            old, swap_rates(old, log_likelihoods), self.fixed_rungs
        )
        nearest = np.interp(np.r_[new, 1.0], old, np.arange(len(old))).round().astype(int)
        for ladder in self.ladders:
            ladder["states"] = ladder["states"][nearest]

    def _learn(self, states: Floats) -> None:
        mixture, known = self.problem.mixture, self.approximation
        if not 0 < dimension(mixture) <= MOST_DIMENSIONS:
            return
        states = states.reshape(-1, *states.shape[2:])
        states, rng = states[:: -(-len(states) // 1500)], generator(self.problem.stream("learn"))
        bumps = blend(fit_bumps(packed(mixture, states, known.direction), rng), known.bumps)
        self._propose(known.direction, bumps, max(len(self.course["powers"]) // 4, 2))

    def sample(self, exact_rungs: bool, cap_seconds: float) -> Plan[Run]:
        problem, method, course = self.problem, self.method, self.course
        crowned = self.has_nodes and not exact_rungs
        course.update(coarse=crowned, crowned=crowned)
        if not crowned and problem.pass_seconds(problem.data.distinct) > 1e-4:
            # Large samples need the local mixing, and it spaces out exchanges between blocks.
            course["moves"] = 4
        seconds = rung_seconds(problem, course | {"crowned": False}).sum()
        crown = crowned * problem.pass_seconds(problem.data.distinct)
        # An iteration is as many scans as one exact likelihood costs.
        batch = 2 ** int(np.clip(np.log2(max(crown / seconds, 1)), 0, 6))
        schedule = Schedule(
            method, batch * seconds + crown, problem.new_state().size, 2.0, cap_seconds
        )
        stones, rates = Stones(course["powers"]), []
        kept = [
            {"states": problem.new_state(0), "log_likelihoods": np.empty(0)} for _ in self.ladders
        ]
        first_scan = self.ladders[0]["scan"]
        while True:
            thin = course["thin"] = batch * schedule.thin
            course["stride"] = max(thin // 8, 1)
            scans = schedule.wanted * thin
            records = yield from self._scan(scans, Stage("sample", [], schedule.progress))
            stones.add(records["rungs"], records["excesses"], course["stride"])
            rates.append([scans * swap_rates(course["powers"], own) for own in records["rungs"]])
            drawn = {
                name: np.concatenate([[own[name] for own in kept], records[name]], axis=1)
                for name in kept[0]
            }
            states, log_likelihood = drawn["states"], drawn["log_likelihoods"]
            mixing = measure_mixing(
                label_free(problem.family, states, log_likelihood, problem.mixture)
            )
            value, se = stones.estimate()
            trips = int(sum(ladder["counters"][0] for ladder in self.ladders))
            scanned = self.ladders[0]["scan"] - first_scan
            shortfall = (se / (method.target_evidence_se or math.inf)) ** 2
            if trips < _LEAST_TRIPS and scanned * method.chains < 20_000:
                shortfall = max(shortfall, 2.0)
            if not (factor := schedule.extend(mixing, shortfall)):
                break
            kept = [
                keep_every({n: v[i] for n, v in drawn.items()}, factor) for i in range(len(kept))
            ]
        diagnostics = schedule.verdict(mixing, _CURE)
        if trips < _LEAST_TRIPS:
            diagnostics.warnings.append(
                f"Only {trips} states travelled from the prior to the posterior and back, so a "
                "mode may have been missed and the evidence may be off by more than its "
                "standard error. Raise draws."
            )
        infos = [
            self._describe(ladder, states[i], np.sum(rates, axis=0)[i] / scanned, scanned, thin)
            for i, ladder in enumerate(self.ladders)
        ]
        evidence = Evidence(value=value + problem.log_constant, se=se)
        return Run(
            problem,
            method,
            states,
            log_likelihood,
            diagnostics,
            chains=infos,
            log_evidence=evidence,
        )

    def _describe(
        self, ladder: Packet, states: Floats, rates: Floats, scans: int, thin: int
    ) -> ChainInfo:
        powers = self.course["powers"]
        moves = np.r_[1, np.full(len(powers) - 1, self.course["moves"])] * scans
        acceptance = ladder["acceptances"][:-1] / moves
        return ChainInfo(
            chain=ladder["index"],
            sampler="parallel_tempering",
            stream=self.problem.stream_key("ladder", ladder["index"]),
            warmup=ladder["scan"] - scans,
            iterations=scans,
            thin=thin,
            draws=len(states),
            acceptance=acceptance[-1],
            powers=powers.tolist(),
            rung_acceptance=acceptance.tolist(),
            swap_rates=rates.tolist(),
            round_trips=int(ladder["counters"][0]),
            labellings=labellings(states),
        )


def _warmup(problem: Problem, method: ParallelTempering | Auto) -> int:
    if method.warmup is not None:
        return method.warmup
    scans = int(np.clip(60 + 4 * dimension(problem.mixture), 80, 300))
    return 16 * max(scans // method.chains, 20)


def ladder_seconds(problem: Problem, method: Auto, approximation: Approximation) -> float:
    """The nominal cost of tuning ladders and then running them as long again."""
    rungs = len(_first_powers(problem, approximation.modes[0], None))
    scans = 2 * method.chains * _warmup(problem, method)
    return scans * rungs * problem.pass_seconds(problem.data.faithful)


def ladders_from(
    problem: Problem,
    method: ParallelTempering | Auto,
    approximation: Approximation,
    exact_rungs: bool,
    cap_seconds: float = CAP_SECONDS,
) -> Plan[Run]:
    """Without `exact_rungs`, one column is tempered on its nodes and corrected at the crown."""
    warmup = _warmup(problem, method)
    ladders = Ladders(problem, method.model_copy(update={"warmup": warmup}), approximation)
    yield from ladders.tune(warmup)
    return (yield from ladders.sample(exact_rungs, cap_seconds))


def plan_ladder(problem: Problem, method: ParallelTempering) -> Plan[Run]:
    if method.draws is None and method.target_evidence_se is None:
        method = method.model_copy(update={"target_evidence_se": _EVIDENCE_SE})
    approximation = yield from approximate(problem, (yield from find_modes(problem)))
    run = yield from ladders_from(problem, method, approximation, exact_rungs=True)
    run.method = run.method.model_copy(update={"rungs": len(run.chains[0].powers or [])})
    return run
