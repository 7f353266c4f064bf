import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from mixcore.inference.gibbs.sweep import new_allocation, run_gibbs
from mixcore.kernels.compilation.disk_cache import cache_root
from mixcore.kernels.compiler import source_digest
from mixcore.kernels.mixture import evaluate
from tests.support.cases import EIGHT_PRIOR, Z, problem_for


def _setting(seed, size, k, most_count):
    rng = np.random.default_rng(seed)
    values, counts = rng.normal(0, 5, size), rng.integers(1, most_count + 1, size)
    problem = problem_for(values, counts, model={"components": k, "prior": EIGHT_PRIOR})
    weights, means = rng.dirichlet(np.ones(k)), rng.normal(0, 5, k)
    variances = np.exp(rng.uniform(-4, 4, k))
    state = np.column_stack([np.log(weights), problem.blocks.theta(np.c_[means, variances])])
    terms = np.log(weights) + stats.norm.logpdf(values[:, None], means, np.sqrt(variances))
    return problem, state, counts, terms


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 700), st.integers(1, 20), st.sampled_from([1, 100]))
def test_the_likelihood_and_expected_counts_match_scipy(seed, size, k, most_count):
    problem, state, counts, terms = _setting(seed, size, k, most_count)
    expected = problem.new_stats()
    value = evaluate(problem.mixture, problem.data.distinct, state, expected)
    exact = counts @ special.logsumexp(terms, axis=1)
    assert value + problem.log_constant == pytest.approx(exact, rel=1e-11)
    assert expected[:, 0] == pytest.approx(
        counts @ special.softmax(terms, axis=1), rel=1e-9, abs=1e-12
    )


@pytest.mark.parametrize("most_count", [1, 100])
def test_allocations_have_the_multinomial_mean_and_variance(most_count):
    problem, state, counts, terms = _setting(1, 300, 3, most_count)
    mixture, sample, stream = problem.mixture, problem.data.allocatable, problem.stream()
    drawn, states, spare = (
        problem.new_stats(3000, 1),
        problem.new_state(1),
        new_allocation(problem.blocks, sample, 3),
    )
    for record in drawn:
        records = states, record, np.empty((1, 0)), np.empty(1)
        run_gibbs(mixture, problem.sharing, sample, state.copy(), spare, stream, 1, *records)
    sizes, chances = drawn[:, 0, :, 0], special.softmax(terms, axis=1)
    variance = counts @ (chances * (1 - chances))
    assert (sizes.sum(axis=1) == counts.sum()).all()
    assert (np.abs(sizes.mean(axis=0) - counts @ chances) < Z * np.sqrt(variance / 3000)).all()
    assert sizes.var(axis=0) == pytest.approx(variance, rel=Z * np.sqrt(2 / 3000))


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="names an x86 processor")
def test_the_kernels_are_right_without_avx512():
    test = f"{__file__}::test_the_likelihood_and_expected_counts_match_scipy"
    target = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}

    # Its own cache, so that two processes never renumber one index at once.
    environment = os.environ | target | {"MIXCORE_CACHE_DIR": str(cache_root() / "haswell")}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", test]
    finished = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stdout


def test_an_edit_in_a_callees_file_changes_the_cache_key(tmp_path, monkeypatch):
    monkeypatch.setattr("mixcore.kernels.compiler.PACKAGE", tmp_path)
    (tmp_path / "kernels").mkdir()
    caller = tmp_path / "caller.py"
    caller.write_text("from mixcore.kernels.callee import (\n    step,\n)\n")
    digests = set()
    for body in ("step = 1", "step = 2"):
        (tmp_path / "kernels/callee.py").write_text(body)
        source_digest.cache_clear()
        digests.add(source_digest(caller))
    assert len(digests) == 2


def test_a_mixture_of_nothing_has_no_density_whatever_the_scratch_holds():
    problem = problem_for([1.0, 2.0], model={"components": 2})
    scratch = problem.mixture.rows
    scratch[:] = 7.0
    mixture, none = problem.mixture._replace(rows=scratch[1:1]), problem.new_state()[:0]
    assert evaluate(mixture, problem.data.distinct, none, none) < -1e299
