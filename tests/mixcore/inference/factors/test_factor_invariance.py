"""The factor chains must leave the posterior alone, and a wrong prior must be caught.

Parameters drawn from the prior are a posterior draw for rows simulated from them. So over many
such pairs, a chain may change no function of the pair on average.
"""

import numpy as np
import pytest

from mixcore.inference.gibbs.sweep import new_allocation, run_gibbs
from mixcore.inference.partitions.moves import Mix
from mixcore.inference.partitions.runner import FiniteRunner
from mixcore.kernels.mixture import OPEN, Sample, evaluate
from mixcore.kernels.samples import pack_cells
from mixcore.kernels.streams import new_stream
from mixcore.model.families.factors.layout import N_LEVELS
from mixcore.model.priors.component_counts import log_prior_on_components
from tests.support.cases import Z, problem_for
from tests.support.factors import Analysers, factor_model

pytestmark = pytest.mark.slow
PAIRS, ROWS, COLUMNS, STEPS, MOST = 3000, 7, 5, 6, 3


class Trial:
    def __init__(self, factors, loadings, unknown=False, cells=False):
        self.model, self.unknown, self.cells = (
            factor_model(COLUMNS, factors, loadings),
            unknown,
            cells,
        )
        number = {"components_prior": {"kind": "uniform", "most": MOST}, "components": None}
        # These rows make the kernels' units the data's own.
        rows = np.repeat(np.array([-1.0, 0.0, 1.0])[:, None] * 1.5**0.5, COLUMNS, axis=1)
        model = self.model | (number if unknown else {"components": MOST})
        self.problem = problem = problem_for(
            rows, model=model | {"weights": {"concentration": 1.5}}
        )
        family = problem.blocks.factor
        assert np.allclose(family.scale, 1)
        assert np.allclose(family.shift, 0)
        if cells:
            problem.mixture = problem.mixture._replace(
                table=problem.blocks.table([family.cells], [COLUMNS])
            )

    def pair(self, rng):
        k = rng.integers(1, MOST + 1) if self.unknown else MOST
        truth, weights = Analysers.drawn(self.model, k, rng), rng.dirichlet(np.full(k, 1.5))
        x = np.ascontiguousarray(truth.rows(rng.choice(k, ROWS, p=weights), rng).T)
        logs = np.log(truth.precisions)
        state = np.c_[
            np.log(weights),
            truth.means,
            truth.loadings.reshape(k, -1),
            logs + np.log(truth.multipliers)[:, None],
        ]
        common = truth.loadings[: 0 if self.problem.blocks.factor.separate else 1]
        shared = np.r_[truth.level_weights.ravel(), *truth[1:4], common.ravel(), logs]
        return (
            (self.hidden(x, rng) if self.cells else Sample(x, np.ones(ROWS), ROWS)),
            state,
            shared,
        )

    def hidden(self, x, rng):
        """Each value is exact, missing, rounded, known by its sign, or measured with an error."""
        way, measured = rng.integers(5, size=x.shape), x + 0.7 * rng.normal(size=x.shape)
        low = np.choose(way, [x, -OPEN, np.floor(x), np.where(x > 0, 0, -OPEN), measured])
        high = np.choose(way, [x, OPEN, np.floor(x) + 1, np.where(x > 0, OPEN, 0), measured])
        errors, held = 0.7 * (way == 4), (way == 2) | (way == 3)
        collapsed = pack_cells(low, np.where(held, low, high), errors)
        return Sample(
            x, np.ones(ROWS), ROWS, pack_cells(low, high, errors), collapsed, np.arange(COLUMNS)
        )

    def functions(self, x, state, shared):
        """None depends on the labels or on the loadings' rotation."""
        weights, parts = np.exp(state[:, 0]), state[:, 1:].reshape(len(state), -1, COLUMNS)
        means, loadings = parts[:, 0], parts[:, 1:-1]
        products = np.einsum("k,kfc,kfd->cd", weights, loadings, loadings)[np.tril_indices(COLUMNS)]
        centres, *variances = shared[2 * N_LEVELS :][: 3 * COLUMNS].reshape(3, -1)
        mixture = self.problem.start_with(len(state))[0]
        fit = evaluate(mixture, Sample(x, np.ones(ROWS), ROWS), state, state[:0])
        gaps = weights @ means - x.mean(axis=1)
        return np.r_[
            fit, len(state), weights @ weights, np.arctan(products),
            weights @ parts[:, -1], shared[-COLUMNS:], centres,
            np.arctan(gaps**2), np.arctan(weights @ (means - centres) ** 2),
            np.arctan(x.std(axis=1)), np.arctan(variances).ravel(), shared[: 2 * N_LEVELS],
        ]  # fmt: skip

    def worst_score(self, move):
        """The largest change in a test function, in standard errors."""
        rng, stream, changes = np.random.default_rng(1), new_stream("moves"), []
        for _ in range(PAIRS):
            sample, state, shared = self.pair(rng)
            before = self.functions(sample.x, state, shared)
            changes.append(
                self.functions(*move(self.problem, sample, state, shared, stream)) - before
            )
        changes = np.array(changes)
        assert (changes[:, 0] != 0).all()
        return np.max(np.abs(changes.mean(axis=0)) / (changes.std(axis=0) / np.sqrt(PAIRS) + 1e-12))


def gibbs(problem, sample, state, shared, stream):
    records = problem.new_state(1), problem.new_stats(1), np.empty((1, len(shared))), np.empty(1)
    scratch = new_allocation(problem.blocks, sample, len(state))
    run_gibbs(*problem.under(shared), sample, state, scratch, stream, STEPS, *records)
    return sample.x, state, shared


def partitions(problem, sample, state, shared, stream):
    runner = FiniteRunner(problem, sample, log_prior_on_components(problem.settings.model), "x")
    chain = {"state": state, "shared": shared, "stream": stream, "clusters": 2}
    runner.run(chain, Mix(0.0, 3.0, 1.0), 1, STEPS)
    return chain.get("x", sample.x), chain["state"], shared


@pytest.mark.parametrize(("factors", "loadings"), [(0, "shared"), (2, "shared"), (3, "own")])
def test_the_chain_over_partitions_is_invariant(factors, loadings):
    assert Trial(factors, loadings, unknown=True).worst_score(partitions) < Z


@pytest.mark.parametrize("loadings", ["shared", "own"])
def test_gibbs_sweeps_are_invariant_with_every_kind_of_cell(loadings):
    assert Trial(2, loadings, cells=True).worst_score(gibbs) < Z


def test_a_chain_under_a_wider_prior_is_caught():
    trial = Trial(2, "shared")
    trial.problem.sharing.constants[3 + COLUMNS : 3 + 2 * COLUMNS] *= 1.6
    assert trial.worst_score(gibbs) > Z
