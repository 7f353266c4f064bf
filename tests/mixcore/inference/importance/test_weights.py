import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mixcore.inference.importance.weights import REPLICATES, Weighted, systematic, tail_index
from tests.support.cases import Z


@settings(derandomize=True, deadline=None)
@given(
    st.lists(st.integers(0, 50), min_size=1).filter(any),
    st.integers(1, 500),
    st.floats(0, 1, exclude_max=True),
)
def test_a_resample_is_within_one_of_its_expectation(weights, count, offset):
    weights = np.array(weights, dtype=float)
    drawn = np.bincount(systematic(weights, count, offset), minlength=len(weights))
    assert (np.abs(drawn - count * weights / weights.sum()) < 1 + 1e-9).all()
    assert not drawn[weights == 0].any()


@pytest.mark.parametrize("shape", [0.2, 1.5])
def test_the_tail_index_of_pareto_weights(shape):
    log_weights = np.random.default_rng(0).exponential(shape, 10_000)
    assert tail_index(log_weights, 10_000) == pytest.approx(shape, rel=Z / np.sqrt(100))


def test_the_errors_are_the_spread_of_the_estimates():
    """Weights exp(x - 1/2) turn N(0, 1) into N(1, 1), and have mean 1."""
    rng, runs, scores = np.random.default_rng(0), 400, []
    replicates = np.arange(REPLICATES).repeat(100)
    for x in rng.standard_normal((runs, len(replicates))):
        weighted = Weighted(np.empty(0), x - 0.5 - np.log(100), replicates)
        found = [weighted.log_evidence(), weighted.mean(x), weighted.probability(x > 1)]
        scores.append([(v - true) / se for (v, se), true in zip(found, [0, 1, 0.5], strict=True)])
    student = np.sqrt((REPLICATES - 1) / (REPLICATES - 3))
    assert np.std(scores, axis=0) == pytest.approx(student, rel=Z / np.sqrt(2 * runs))
    assert (np.abs(np.mean(scores, axis=0)) < Z * student / np.sqrt(runs)).all()
