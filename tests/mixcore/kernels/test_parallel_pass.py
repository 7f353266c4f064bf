from concurrent.futures import ThreadPoolExecutor
from threading import Event

import numpy as np
import pytest

import mixcore
from mixcore.inference.gibbs.sweep import new_allocation, run_gibbs
from mixcore.kernels import parallel_pass
from mixcore.kernels.conditionals import propose_state
from mixcore.kernels.em import collect
from mixcore.kernels.mixture import CHUNK, NO_PASS_BUFFER, Sample, evaluate
from tests.support.cases import CASES, problem_for, three_normals

ROWS = 3 * CHUNK + 77


def _large(name):
    """A case's rows many times over, and a state that suits them."""
    problem = problem_for(CASES[name].values, model=CASES[name].model)
    mixture, few = problem.mixture, problem.data.allocatable
    state, stats = problem.new_state(), problem.new_stats()
    collect(mixture, few, np.arange(len(few.counts)) % len(state), stats)
    propose_state(mixture, stats, 1.0, state, problem.stream())
    rows = np.sort(np.random.default_rng(0).integers(len(few.counts), size=ROWS))
    cells = (part.take(rows, axis=1) if len(part) else part for part in few[3:5])
    sample = Sample(few.x.take(rows, axis=1), np.ones(ROWS), ROWS, *cells, few.places)
    return problem, mixture._replace(pass_buffer=parallel_pass.new_pass_buffer(ROWS)), sample, state


@pytest.mark.parametrize("name", CASES)
def test_chunks_add_up_to_the_whole_pass_in_every_family(name):
    problem, mixture, sample, state = _large(name)
    found = []
    for own in (mixture, mixture._replace(pass_buffer=NO_PASS_BUFFER)):
        stats, drawn, value = problem.new_stats(), problem.new_stats(1), np.empty(1)
        scratch = new_allocation(problem.blocks, sample, len(state))
        records = problem.new_state(1), drawn, np.empty((1, 0)), value
        fresh = sample._replace(x=sample.x.copy())
        run_gibbs(own, problem.sharing, fresh, state.copy(), scratch, problem.stream(), 1, *records)
        found.append(np.r_[evaluate(own, sample, state, stats), stats.flat, drawn.flat, value])
    assert found[0] == pytest.approx(found[1], rel=1e-9, abs=1e-7)


def test_helpers_take_chunks_and_change_no_bit():
    problem, mixture, sample, state = _large("multivariate")
    alone, stats, done, taken = problem.new_stats(), problem.new_stats(), Event(), []
    value = evaluate(mixture, sample, state, alone)
    assert parallel_pass.assist(mixture.pass_buffer, parallel_pass.new_pass_buffer(ROWS)) == 0

    def help_out():
        own = parallel_pass.new_pass_buffer(ROWS)
        while not done.is_set():
            if chunks := parallel_pass.assist(mixture.pass_buffer, own):
                taken.append(chunks)

    with ThreadPoolExecutor(3) as pool:
        helpers = [pool.submit(help_out) for _ in range(3)]
        try:
            while len(taken) < 200 and not any(helper.done() for helper in helpers):
                assert evaluate(mixture, sample, state, stats) == value
                assert (stats == alone).all()
        finally:
            done.set()
    assert len(taken) >= 200


@pytest.mark.slow
def test_one_chain_uses_several_cores_and_gives_the_same_result(monkeypatch):
    taken = []

    def counted(pass_buffer, own):
        taken.append(chunks := parallel_pass.assist(pass_buffer, own))
        return chunks

    monkeypatch.setattr("mixcore.runtime.threads.assist", counted)
    method = {"name": "gibbs", "chains": 1, "draws": 2000}
    one, three = (
        mixcore.fit(three_normals(ROWS), components=3, method=method, seed=1, cores=cores).result
        for cores in (1, 3)
    )
    assert one == three
    assert sum(taken) > 0
