"""One seed, one answer: however the work is cut, and wherever it is interrupted."""

import numpy as np
import pytest

from mixcore.examples import GALAXIES
from mixcore.inference.auto import bridge
from mixcore.inference.chains import plan as chains
from mixcore.inference.engine import Planner, Stage, run_slice
from mixcore.inference.tempering import segments
from tests.support.cases import PAIRS, outcome_of, problem_for, samplers_of, three_normals
from tests.support.strata import interrupted_outcome

SHORT = {"draws": 60, "warmup": 48}
FITS = {
    "gibbs": (GALAXIES, 3, {"name": "gibbs", "target_ess": 300}),
    "random walk": (
        GALAXIES,
        3,
        {"name": "random_walk", "steps": "cauchy", "relabel": True, **SHORT},
    ),
    "langevin": (GALAXIES, 3, {"name": "langevin", "draws": 60}),
    "transitions": (
        PAIRS,
        2,
        {"name": "tempered_transitions", "move": "random_walk", "draws": 10, "warmup": 2},
    ),
    "ladder": (GALAXIES, 3, {"name": "parallel_tempering", **SHORT}),
    "independence": (three_normals(2000), 3, {"target_ess": 200}),
    "ladder on a coreset": (three_normals(150), 3, SHORT),
    "split and merge": (PAIRS, 2, SHORT),
    "unknown number": (GALAXIES, None, SHORT),
    "unknown number, several columns": (PAIRS, None, SHORT),
    "comparison": (GALAXIES, [1, 2], {"target_ess": 200, "target_evidence_se": 0.5}),
}
AUTO_SAMPLERS = {
    "independence": "jump",
    "ladder on a coreset": "parallel_tempering",
    "split and merge": "split_merge",
    "unknown number": "split_merge",
    "unknown number, several columns": "split_merge",
    "comparison": "split_merge",
}


def assert_same(first, second):
    assert first.result == second.result
    assert first.chains == second.chains
    assert np.array_equal(first.posterior.parameters, second.posterior.parameters)


@pytest.mark.parametrize("name", FITS)
def test_shards_and_checkpoints_change_nothing(name, monkeypatch):
    values, components, method = FITS[name]
    weights = {"concentration": [1, 2, 3]} if name == "ladder on a coreset" else {}
    settings = {"model": {"components": components, "weights": weights}, "method": method}
    whole = outcome_of(values, shards=1, **settings)
    assert samplers_of(whole) == {method.get("name") or AUTO_SAMPLERS[name]}
    for module in (bridge, chains, segments):
        monkeypatch.setattr(module, "PIECE_SECONDS", 5e-4)
    assert_same(whole, interrupted_outcome(values, shards=3, **settings))


@pytest.mark.parametrize("exchange_seconds", [0.0, 2e-5, 1e-4, 1.0])
@pytest.mark.parametrize(
    ("values", "rungs"),
    [(GALAXIES, None), (three_normals(300), 23), (PAIRS, 5)],
    ids=["tuned", "nodes", "short"],
)
def test_a_ladder_in_blocks_gives_identical_bits(values, rungs, exchange_seconds, monkeypatch):
    monkeypatch.setattr(segments, "EXCHANGE_SECONDS", exchange_seconds)
    monkeypatch.setattr("mixcore.inference.tempering.tuning.default_segments", lambda *_: 1)
    method = {"name": "parallel_tempering", "chains": 1, "rungs": rungs, "draws": 45, "warmup": 80}
    whole, *split = (
        outcome_of(values, model={"components": 2}, method=method, shards=n) for n in (1, 2, 4)
    )
    for outcome in split:
        assert_same(whole, outcome)


def test_shards_sets_the_blocks_of_a_ladder():
    method = {"name": "parallel_tempering", "chains": 1, "rungs": 20, **SHORT}
    problem = problem_for(GALAXIES, model={"components": 2}, method=method, shards=4)
    planner, outputs = Planner(problem), None
    while isinstance(stage := planner.advance(outputs), Stage) and stage.name != "tune":
        outputs = [shard.state for shard in stage.shards]
        for shard in stage.shards:
            run_slice(problem, shard.task, shard.state, lambda _: True)
    blocks = [range(low, high + 1) for low, high in (s.covers["rungs"] for s in stage.shards)]
    assert len(blocks) == 4
    assert [rung for block in blocks for rung in block] == list(range(20))


def test_chains_and_seeds_differ():
    settings = {"model": {"components": 3}, "method": {"name": "gibbs", **SHORT}}
    first, second = (outcome_of(GALAXIES, seed=s, **settings).posterior.parameters for s in (1, 2))
    assert len(np.unique([first[:, 0, 0, 0], second[:, 0, 0, 0]])) == 8


def test_counts_give_the_fit_of_the_copies_in_any_order():
    values, counts = np.array([0, 1, 2, 3, 7, 9, 12]), np.array([400, 90, 5, 0, 40, 3, 1])
    copies = np.random.default_rng(0).permutation(np.repeat(values, counts))
    settings = {"model": {"family": "poisson", "components": 2}, "method": {"name": "gibbs"}}
    assert_same(outcome_of(values, counts=counts, **settings), outcome_of(copies, **settings))
