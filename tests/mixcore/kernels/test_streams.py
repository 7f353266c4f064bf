import numba
import numpy as np
import pytest
from scipy import stats

from mixcore.kernels import streams

SIZE = 100_000


@numba.njit
def _variates(stream, kind, first, second):
    out = np.empty(SIZE)
    for i in range(SIZE):
        if kind == 0:
            out[i] = streams.uniform(stream)
        elif kind == 1:
            out[i] = streams.normal(stream)
        elif kind == 2:
            out[i] = streams.log_gamma_variate(stream, first)
        else:
            out[i] = streams.binomial(stream, first, second)
    return out


def variates(kind, first=0.0, second=0.0):
    return _variates(streams.new_stream("test", kind), kind, float(first), float(second))


@pytest.mark.parametrize(
    ("kind", "shape", "law"),
    [(0, 0, stats.uniform), (1, 0, stats.norm)]
    + [(2, shape, stats.loggamma(shape)) for shape in (0.02, 0.7, 1, 3.5, 1e6)],
)
def test_continuous_laws(kind, shape, law):
    assert stats.kstest(variates(kind, shape), law.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("trials", "chance"), [(1, 0.5), (30, 0.1), (45, 0.5), (500, 0.97), (10**4, 0.3), (10**9, 0.6)]
)
def test_binomial(trials, chance):
    drawn, law = variates(3, trials, chance), stats.binom(trials, chance)
    spread_out = law.cdf(drawn - 1) + np.random.default_rng(0).random(SIZE) * law.pmf(drawn)
    assert stats.kstest(spread_out, "uniform").pvalue > 1e-4


def test_extremes_stay_finite():
    assert np.isfinite(variates(2, 1e-12)).all()
    assert (variates(3, 7, 0) == 0).all()
    assert (variates(3, 7, 1) == 7).all()
