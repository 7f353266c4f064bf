import numba
import numpy as np
import pytest
from scipy import special

from mixcore.kernels.special import bessel, digamma, log_gamma, scaled_trigamma


@numba.njit
def _all_at(z):
    return log_gamma(z), digamma(z), scaled_trigamma(z), *bessel(z)


def test_they_match_scipy_over_many_orders_of_magnitude():
    z = np.r_[np.geomspace(1e-12, 1e4, 400), 7.999, 8, 19.999, 20]
    expected = [
        special.gammaln(z),
        special.digamma(z),
        z * z * special.polygamma(1, z) - z,
        np.log(special.i0e(z)),
        1 - special.i1e(z) / special.i0e(z),
    ]
    found = np.array([_all_at(each) for each in z]).T
    for own, exact, error in zip(found, expected, [1e-12, 1e-12, 1e-8, 1e-14, 1e-14], strict=True):
        assert own == pytest.approx(exact, rel=1e-13, abs=error)
