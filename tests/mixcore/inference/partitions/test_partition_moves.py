"""Each move on the partition must leave the posterior alone, and a broken copy must be caught.

A partition and shared parameters drawn from the prior are a posterior draw for data simulated from
them. So over many such draws, a move may change no function of them on average.
"""

from functools import cache

import numpy as np
import pytest
from scipy import stats

from mixcore.inference.gibbs.sweep import new_allocation, run_gibbs
from mixcore.inference.partitions.moves import Mix, move_partition, new_workspace
from mixcore.inference.partitions.partition import Model
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.em import collect
from mixcore.kernels.mixture import Sample
from mixcore.kernels.streams import generator, new_stream
from mixcore.model.priors.component_counts import ComponentCounts
from mixcore.model.priors.wishart import packed_root
from tests.support.cases import SHARING_CASES, Z, problem_for, simulated
from tests.support.marks import slow_except

DRAWS, POINTS, MOST, GAMMA = 2500, 9, 5, 1.5
COUNTS = ComponentCounts(np.r_[-np.inf, np.full(MOST, -np.log(MOST))], GAMMA, POINTS)
MOVES = {
    "sweep": Mix(2.0, 0.0, 0.0),
    "split": Mix(0.0, 12.0, 0.0),
    "merge_split": Mix(0.0, 0.0, 40.0),
}


def _shared_from_the_prior(problem, rng):
    prior, scale = problem.settings.model.prior, problem.blocks.only.family.scale
    if law := prior.rate_prior:
        unit = scale ** (1 if problem.settings.model.family == "poisson" else 2)
        shared = np.log(rng.gamma(law.shape, 1 / law.rate) / unit)
    elif law := prior.scale_prior:
        shared = packed_root(stats.wishart.rvs(law.dof, law.scale, 1, rng) / np.outer(scale, scale))
    else:
        covariance = stats.invwishart.rvs(prior.dof, prior.scale, 1, rng)
        shared = packed_root(covariance / np.outer(scale, scale))
    law = prior.shape_prior or prior.dof_prior
    return np.r_[shared, np.log(rng.gamma(law.shape, 1 / law.rate))] if law else shared


@cache
def joint_draws(name):
    case, stream = SHARING_CASES[name], new_stream("joint", name)
    model = case.model | {"components": MOST, "weights": {"concentration": GAMMA}}
    problem, rng, draws = problem_for(case.values, model=model), generator(stream), []
    blocks = problem.blocks
    for _ in range(DRAWS):
        shared, state = _shared_from_the_prior(problem, rng), problem.new_state()
        propose_state(problem.under(shared)[0], problem.new_stats(), 0.0, state, stream)
        k = rng.integers(1, MOST + 1)
        drawn = rng.choice(k, POINTS, p=rng.dirichlet([GAMMA] * k))
        used, labels = np.unique(drawn, return_inverse=True)
        draws.append((simulated(blocks, state, drawn, rng).x, labels, state[used], shared))
    return problem, draws


def _score(changes):
    changes = np.array(changes)
    assert (changes != 0).any(axis=1).mean() > 0.15, "the move hardly moves"
    return np.max(np.abs(changes.mean(axis=0)) / (changes.std(axis=0) / np.sqrt(DRAWS) + 1e-12))


def _functions(sizes, shared):
    sizes = sizes[sizes > 0]
    return np.r_[len(sizes), np.log(sizes).sum(), sizes.max(), np.arctan(shared)]


def worst_score(name, move, gamma=GAMMA, counted=False):
    """The largest change in a test function, in standard errors."""
    (problem, draws), stream, changes = joint_draws(name), new_stream("moves"), []
    for x, labels, state, start in draws:
        mixture, sharing = problem.under(start.copy())
        sample = Sample(x, np.ones(POINTS), POINTS)
        collect(mixture, sample, labels, before := problem.new_stats())
        if counted:
            values, rows, counts = np.unique(x[0], return_inverse=True, return_counts=True)
            sample = Sample(values[None], counts.astype(float), 0)
        workspace = new_workspace(problem.blocks, sample, mixture.hyper[0], start, MOST)
        partition = workspace.partition
        partition.stats[:MOST], partition.state[: len(state)] = before, state
        if counted:
            np.add.at(partition.shares, (labels, rows), 1)
        else:
            partition.labels[:] = labels
        model = Model(
            mixture.table, mixture.hyper[0], problem.blocks.conjugate, gamma, COUNTS.log_v
        )
        after = move_partition(model, sharing, sample, MOVES[move], workspace, len(state), stream)
        sizes = partition.stats[:after, 0]
        held = np.bincount(partition.labels, minlength=after) + partition.shares[:after].sum(axis=1)
        assert (held == sizes).all()
        changes.append(_functions(sizes, sharing.shared) - _functions(before[:, 0], start))
    return _score(changes)


@pytest.mark.parametrize("move", MOVES)
def test_a_move_is_invariant_and_fails_with_the_wrong_prior(move):
    assert worst_score("multivariate, scale and dof", move) < Z
    assert worst_score("multivariate, scale and dof", move, gamma=8.0) > Z


@pytest.mark.slow
@pytest.mark.parametrize("move", ["split", "merge_split"])
@pytest.mark.parametrize("name", ["normal, rate and shape", "independent, rate and shape", "tied"])
def test_splits_and_merge_splits_are_invariant_in_the_other_families(name, move):
    assert worst_score(name, move) < Z


@pytest.mark.slow
@pytest.mark.parametrize("move", ["split", "merge_split"])
def test_splits_and_merge_splits_of_counted_rows_are_invariant(move):
    assert worst_score("poisson, rate and shape", move, counted=True) < Z


@cache
def _table_with_cells(problem):
    block = problem.blocks.only
    return block.table(block.family.cells)


def _stretch_score(name, log_scale_error):
    (problem, draws), stream, changes = joint_draws(name), new_stream("stretch"), []
    for x, labels, state, start in draws:
        mixture, sharing = problem.under(np.r_[start[0] + log_scale_error, start[1:]])
        low, high = 4 * np.floor(x / 4), 4 * np.floor(x / 4) + 4
        cells = np.stack([low, high, 0 * x, 0 * x], axis=1).reshape(-1, POINTS)
        sample = Sample(x.copy(), np.ones(POINTS), POINTS, cells, places=np.arange(len(x)))
        mixture = mixture._replace(table=_table_with_cells(problem))
        workspace = new_workspace(problem.blocks, sample, mixture.hyper[0], start, MOST)
        workspace.partition.labels[:] = labels
        collect(mixture, Sample(*sample[:3]), labels, workspace.partition.stats[:MOST])
        model = Model(mixture.table, mixture.hyper[0], True, GAMMA, COUNTS.log_v)
        mix = Mix(0.0, 0.0, 0.0, stretches=30.0)
        move_partition(model, sharing, sample, mix, workspace, len(state), stream)
        assert ((low <= sample.x) & (sample.x <= high)).all()
        changes.append(np.log(np.abs(sample.x / x)).mean(axis=1))
    return _score(changes)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["normal, rate and shape", "multivariate, scale and dof"])
def test_stretching_imputed_values_is_invariant_and_fails_with_the_wrong_prior(name):
    assert _stretch_score(name, 0.0) < Z
    assert _stretch_score(name, -1.5) > Z


def _gibbs_score(name, stretch):
    (problem, draws), stream, changes = joint_draws(name), new_stream("gibbs"), []
    rng = generator(stream)
    for *_, start in draws:
        (mixture, sharing), state, blocks = (
            problem.under(start.copy()),
            problem.new_state(),
            problem.blocks,
        )
        propose_state(mixture, problem.new_stats(), 0.0, state, stream)
        drawn = rng.choice(MOST, POINTS, p=np.exp(state[:, 0]))
        x = simulated(blocks, state, drawn, rng).x
        records = problem.new_state(1), problem.new_stats(1), start[None].copy(), np.empty(1)
        sharing = sharing._replace(constants=stretch * sharing.constants)
        sample = Sample(x, np.ones(POINTS), POINTS)
        scratch = new_allocation(blocks, sample, MOST)
        run_gibbs(mixture, sharing, sample, state, scratch, stream, 8, *records)
        changes.append(np.r_[sharing.shared - start, sharing.shared**2 - start**2])
    return _score(changes)


@pytest.mark.parametrize(
    "name",
    slow_except(
        ["normal, rate and shape", "multivariate, scale and dof", "tied"],
        ["normal, rate and shape"],
    ),
)
def test_the_update_of_shared_parameters_is_invariant_and_fails_with_the_wrong_prior(name):
    assert _gibbs_score(name, 1.0) < Z
    assert _gibbs_score(name, 1.9) > Z
