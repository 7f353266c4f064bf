"""Each move must leave the posterior alone, and a broken copy of it must be caught.

Parameters drawn from the prior are a posterior draw for data simulated from them. So over many
such pairs, a move may change no function of the pair on average. Every point is counted twice
and the power is a half, which is the same posterior reached through the tempered code.
"""

from functools import cache, cached_property

import numpy as np
import pytest

from mixcore.inference.chains.conditional import conditional_move
from mixcore.inference.chains.coordinates import packed
from mixcore.inference.chains.label_swap import relabel_move
from mixcore.inference.chains.walker import measure, new_walker
from mixcore.inference.chains.walker_sampler import scratch_for
from mixcore.inference.gibbs.sweep import new_allocation, run_gibbs
from mixcore.inference.independence.move import independence_moves
from mixcore.inference.independence.proposals import assemble, fit_proposal_components
from mixcore.inference.metropolis.moves import Stepper, run_metropolis
from mixcore.inference.tempering.ladder_moves import Records, Rungs, Schedule, run_scans
from mixcore.inference.tempering.transitions_move import Levels, run_transitions
from mixcore.kernels.conditionals import log_prior, propose_state
from mixcore.kernels.mixture import Sample, dimension
from mixcore.kernels.streams import generator, new_stream
from tests.support.cases import CASES, Z, problem_for, simulated
from tests.support.marks import slow_except

PAIRS, POINTS, STEPS = 1500, 4, 12


class Trial:
    def __init__(self, name):
        model = CASES[name].model | {"components": 3, "weights": {"concentration": [1.3, 2, 4]}}
        self.problem = problem = problem_for(CASES[name].values, model=model)
        self.states, self.scratch = problem.new_state(2 * PAIRS), scratch_for(problem)
        stream, blocks = new_stream("pairs"), problem.blocks
        for state in self.states:
            propose_state(problem.mixture, problem.new_stats(), 0.0, state, stream)
        rng, self.data = generator(stream), []
        for state in self.states[:PAIRS]:
            labels = rng.choice(3, POINTS, p=np.exp(state[:, 0]))
            self.data.append(simulated(blocks, state, labels, rng))
        size, self.direction = dimension(problem.mixture), np.eye(blocks.sizes.theta)[0]
        self.basis = np.eye(size) + np.tril(rng.normal(0, 0.1, (size, size)), -1)
        self.inverse, self.lengths = np.linalg.inv(self.basis), np.full(size, size**-0.5)
        vectors = packed(problem.mixture, self.states[PAIRS:], self.direction)
        self._fit_proposal = lambda: assemble(self.direction, fit_proposal_components(vectors, rng))

    @cached_property
    def proposal(self):
        return self._fit_proposal()

    def walker(self, mixture, sample, state):
        walker = new_walker(state, self.problem.new_stats())
        measure(mixture, sample, walker)
        return walker

    def worst_score(self, move, mixture):
        """The largest change in a test function, in standard errors."""
        truth, stream, changes = self.problem.mixture, new_stream("moves"), []

        def functions(sample, state):
            log_likelihood = self.walker(truth, sample, state).log_likelihood[0]
            return np.r_[
                log_likelihood,
                log_prior(truth, state),
                state[:, 0],
                np.arctan(state[:, 1:]).ravel(),
            ]

        for index, sample in enumerate(self.data):
            moved = self.states[index].copy()
            move(self, mixture, sample, moved, stream, self.states[PAIRS + index].copy())
            changes.append(functions(sample, moved) - functions(sample, self.states[index]))
        changes = np.array(changes)
        assert (changes != 0).any(axis=1).mean() > 0.3, "the move hardly moves"
        return np.max(np.abs(changes.mean(axis=0)) / (changes.std(axis=0) / np.sqrt(PAIRS) + 1e-12))


def _doubled(sample):
    return Sample(sample.x, 2 * sample.counts, 0)


def gibbs(trial, mixture, sample, state, stream, _):
    problem = trial.problem
    records = problem.new_state(1), problem.new_stats(1), np.empty((1, 0)), np.empty(1)
    scratch = new_allocation(problem.blocks, sample, len(state))
    run_gibbs(mixture, problem.sharing, sample, state, scratch, stream, STEPS, *records)


def conditional(width):
    def move(trial, mixture, sample, state, stream, _):
        walker = trial.walker(mixture, sample := _doubled(sample), state)
        for _ in range(3):
            conditional_move(mixture, sample, 0.5, width, walker, trial.scratch.trial, stream)

    return move


def relabel(trial, mixture, sample, state, stream, _):
    walker = trial.walker(mixture, sample, state)
    for _ in range(5):
        relabel_move(mixture, sample, 1.0, walker, trial.scratch.trial, stream)


def metropolis(langevin, cauchy):
    def move(trial, mixture, sample, state, stream, _):
        stepper = Stepper(langevin, cauchy, trial.direction, trial.basis, trial.inverse)
        run_metropolis(
            mixture, trial.problem.sharing, sample, trial.walker(mixture, sample, state),
            trial.scratch, stepper, trial.lengths, np.ones(1), 0.0, False, stream, 4 * STEPS,
            state[None].copy(), np.empty((1, 0)), np.empty(1),
        )  # fmt: skip

    return move


def transitions(conditional_moves):
    def move(trial, mixture, sample, state, stream, _):
        stepper = Stepper(True, False, trial.direction, trial.basis, trial.inverse)
        levels = Levels(
            np.array([0.5, 0.3, 0.15, 0.05]), np.array([0, 1, 2, 3]), conditional_moves, stepper,
            np.tile(trial.lengths, (4, 1)), np.ones(4), np.zeros(4, dtype=np.int64),
        )  # fmt: skip
        walker = trial.walker(mixture, sample := _doubled(sample), state)
        run_transitions(
            mixture, trial.problem.sharing, sample, levels, walker,
            trial.walker(mixture, sample, state.copy()), trial.scratch, 0.0, False, stream, STEPS,
            state[None].copy(), np.empty((1, 0)), np.empty(1), np.empty(1),
        )  # fmt: skip

    return move


def independence(trial, mixture, sample, state, stream, _):
    walker = trial.walker(mixture, sample, state)
    independence_moves(
        mixture, sample, walker, trial.scratch, trial.proposal, stream, np.empty(4 * STEPS)
    )


def ladder(replicated):
    """Rungs at the prior and the posterior; or a replica over rungs whose coreset is no data."""

    def move(trial, mixture, exact, state, stream, prior_draw):
        problem = trial.problem
        sample = Sample(exact.x, 0 * exact.counts, 0) if replicated else exact
        second = problem.new_state()
        propose_state(problem.mixture, problem.new_stats(), 0.0, second, stream)
        starts = [prior_draw, second if replicated else state, state]
        parts = zip(*(trial.walker(mixture, sample, start) for start in starts), strict=True)
        states, stats, log_likelihoods = (np.array(part) for part in parts)
        counters = np.r_[0, trial.walker(mixture, exact, state).log_likelihood]
        rungs = Rungs(
            states,
            np.empty((3, 0)),
            stats,
            log_likelihoods[:, 0].copy(),
            *np.zeros((2, 3), dtype=np.int64),
            counters,
        )
        schedule = Schedule(
            np.array([0.0, 1.0]), np.array([3, 3]), 0, np.empty(0), trial.proposal,
            False, replicated, 0, 1, 1
        )  # fmt: skip
        scans = 3 * STEPS
        records = Records(
            problem.new_state(scans),
            np.empty((scans, 0)),
            *np.empty((2, scans)),
            np.empty((scans, 2)),
        )
        run_scans(
            mixture, problem.sharing, sample, exact, schedule, rungs, trial.scratch, stream.copy(),
            stream, (0, 2, scans - 1), (0, scans), records,
        )  # fmt: skip
        state[:] = records.states[-1]

    return move


MOVES = {
    "gibbs": gibbs,
    "conditional": conditional(3),
    "conditional on two": conditional(2),
    "random walk": metropolis(False, False),
    "cauchy random walk": metropolis(False, True),
    "langevin": metropolis(True, False),
    "cauchy langevin": metropolis(True, True),
    "transitions": transitions(True),
    "langevin transitions": transitions(False),
    "independence": independence,
    "swap": ladder(False),
    "replica": ladder(True),
}
trial_for = cache(Trial)
_NOT_FAMILIES = ("normal", "known", "distinct", "fixed", "lognormal", "pareto")


@pytest.mark.parametrize("move", MOVES)
def test_a_move_is_invariant_and_fails_without_the_weights_jacobian(move):
    trial = trial_for("normal")
    mixture = trial.problem.mixture
    assert trial.worst_score(MOVES[move], mixture) < Z
    assert trial.worst_score(MOVES[move], mixture._replace(weights=mixture.weights - 1)) > Z


def test_relabelling_is_invariant_and_fails_if_it_ignores_the_prior():
    trial = trial_for("normal")
    mixture = trial.problem.mixture
    assert trial.worst_score(relabel, mixture) < Z
    assert trial.worst_score(relabel, mixture._replace(weights=np.ones(3))) > Z


@pytest.mark.parametrize("move", ["gibbs", "conditional", "langevin"])
@pytest.mark.parametrize(
    "name", slow_except([name for name in CASES if name not in _NOT_FAMILIES], ["multivariate"])
)
def test_moves_are_invariant_in_the_other_families(name, move):
    trial = trial_for(name)
    assert trial.worst_score(MOVES[move], trial.problem.mixture) < Z
