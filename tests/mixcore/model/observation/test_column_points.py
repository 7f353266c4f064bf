"""Point masses in one column of several, against exact sums."""

import itertools

import numpy as np
import pytest
from scipy.special import betaln, logsumexp

from tests.support.cases import EIGHT_PRIOR, Z, assert_predicts, outcome_of
from tests.support.exact import subset_marginals
from tests.support.marks import slow_except

ROWS = [[0, 1], [0, 0], [0.7, 2], [1.5, 0], [0, 7], [22, 9], [35, 6]]
PRIORS = {"x1": EIGHT_PRIOR | {"rate": 1}, "x2": {"shape": 1, "rate": 0.3}}
MODEL = {
    "components": 2,
    "families": {"x1": "lognormal", "x2": "poisson"},
    "prior": {"blocks": PRIORS},
}


def _log_evidence(rows):
    (spend, visits), n = np.transpose(rows), len(rows)
    zero, member = spend == 0, np.array(list(itertools.product([0, 1], repeat=n)))
    amounts = subset_marginals({"family": "lognormal"}, PRIORS["x1"], spend[~zero])
    counts = subset_marginals({"family": "poisson"}, PRIORS["x2"], visits)
    logs = betaln(1 + member.sum(axis=1), 1 + n - member.sum(axis=1))
    for own in (member, 1 - member):
        logs += amounts[own[:, ~zero] @ 2 ** np.arange((~zero).sum())]
        logs += counts[own @ 2 ** np.arange(n)] + betaln(1 + own @ zero, 1 + own @ ~zero)
    return logsumexp(logs)


@pytest.mark.parametrize(
    "method", slow_except(["auto", "gibbs", "langevin", "parallel_tempering"], ["auto"])
)
def test_zeros_get_a_share_of_each_component(method):
    outcome = outcome_of(ROWS, model=MODEL, method={"name": method, "target_ess": 4000})
    assert outcome.result.provenance.model.column_points == {"x1": [0]}
    points, exact = [[0, 1], [25, 8]], _log_evidence(ROWS)
    densities = np.exp([_log_evidence([*ROWS, point]) - exact for point in points])
    assert_predicts(outcome.posterior, points, densities)
    if evidence := outcome.result.log_evidence:
        assert abs(evidence.value - exact) < Z * evidence.se < 0.2
