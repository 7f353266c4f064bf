"""Stored draws, which every later release must still read."""

import struct

import numpy as np
import pytest
from scipy import stats

from mixcore.data import from_values
from mixcore.runtime import packets
from mixcore.summaries.posterior import Posterior
from tests.support.cases import CASES, outcome_of

# Format 1, byte for byte. Never edit these: add a fixture for a new format instead.
HEADER = (
    '{"format": 1, "model": {%s, "components": 2, "weights": {"concentration": 1.0}}, '
    '"columns": %s, "parameters": {"__array__": ["<f8", [1, 1, 2, %d], 8]}, '
    '"traces": {"log_likelihood": {"__array__": ["<f8", [1, 1], 0]}}}'
)
NORMAL = stats.multivariate_normal
FORMAT_1 = {
    '"family": "normal"': ([[1, 4], [5, 9]], [2], lambda m, v: stats.norm.pdf(2, m, v**0.5)),
    '"family": "lognormal"': (
        [[1, 4], [5, 9]],
        [2],
        lambda m, v: stats.lognorm.pdf(2, v**0.5, scale=np.exp(m)),
    ),
    '"family": "exponential"': ([[0.5], [3]], [2], lambda r: stats.expon.pdf(2, scale=1 / r)),
    '"family": "poisson"': ([[0.5], [3]], [2], lambda r: stats.poisson.pmf(2, r)),
    '"family": "pareto", "minimum": 0.5': (
        [[0.5], [3]],
        [2],
        lambda shape: stats.pareto.pdf(2, shape, scale=0.5),
    ),
    '"family": "multivariate_normal", "covariance": "full"': (
        [[0, 1, 2, 0.5, 3], [4, 5, 6, -1, 7]],
        [2, 3],
        lambda x, y, a, b, c: NORMAL.pdf([2, 3], [x, y], [[a, b], [b, c]]),
    ),
    '"family": "multivariate_normal", "covariance": "diagonal"': (
        [[0, 1, 2, 3], [4, 5, 6, 7]],
        [2, 3],
        lambda x, y, a, c: NORMAL.pdf([2, 3], [x, y], [a, c]),
    ),
}


@pytest.mark.parametrize("model", FORMAT_1)
def test_reads_format_1(model):
    (first, second), point, law = FORMAT_1[model]
    header = (
        HEADER % (model, '["x"]' if len(point) == 1 else '["x", "y"]', 1 + len(first))
    ).encode()
    numbers = [-7.5, 0.25, *first, 0.75, *second]
    stored = struct.pack("<I", len(header)) + header + struct.pack(f"<{len(numbers)}d", *numbers)
    posterior = Posterior.from_packet(packets.decode(stored))
    parts = np.array([0.25 * law(*first), 0.75 * law(*second)])
    prediction = posterior.predict([point])
    assert prediction.density == pytest.approx([parts.sum()])
    assert prediction.membership[0] == pytest.approx(parts / parts.sum())
    assert posterior.variables()["log_likelihood"] == -7.5


@pytest.mark.parametrize("name", CASES)
def test_round_trips(name):
    case, method = CASES[name], {"name": "gibbs", "warmup": 5, "draws": 10}
    before = outcome_of(case.values, model=case.model, method=method).posterior
    stored = packets.encode(before.to_packet())
    after = Posterior.from_packet(packets.decode(stored))
    assert packets.encode(after.to_packet()) == stored
    assert after.predict(case.points) == before.predict(case.points)
    observations = from_values(case.values)
    assert after.assignments(observations) == before.assignments(observations)
    assert (after.simulate(5, 0) == before.simulate(5, 0)).all()


def test_refuses_a_later_format():
    with pytest.raises(ValueError, match="upgrade"):
        Posterior.from_packet({"format": 1000})
