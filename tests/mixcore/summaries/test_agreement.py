"""The quick part of benchmarks/estimators.py, which adds the tempered sampler."""

import itertools

import numpy as np
import pytest

from tests.support.cases import Z
from tests.support.paper import EXAMPLES, UNTEMPERED, estimates_by_sampler


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_samplers_give_the_same_estimates(example):
    results = estimates_by_sampler(example, UNTEMPERED, 400)
    assert min(result.diagnostics.ess for result in results) > 100
    for first, second in itertools.combinations(results, 2):
        error = np.sqrt(1 / first.diagnostics.ess + 1 / second.diagnostics.ess)
        for estimator, j in itertools.product(first.estimates, range(3)):
            one, other = (result.estimates[estimator].components[j] for result in (first, second))
            for name, summary in first.components[j].summaries().items():
                assert abs(one[name] - other[name]) < Z * error * summary.sd
