"""The cap on the weights, and the verdicts that need no sampler."""

from types import SimpleNamespace

import numpy as np
import pytest

from mixcore.inference.importance.batches import _reduced
from mixcore.inference.importance.proposals import Draws
from mixcore.inference.importance.weight_checks import capped_loss, diagnose
from mixcore.spec.result import Diagnostics, Evidence

EVIDENCE = Evidence(value=0.0, se=0.01)


def batches_with(freak):
    """10,000 weights of 1 and one more, under a cap of 100."""
    batch = {"stratum": 0, "draws": 10_001, "tries": 10_001, "part": 1.0}
    draws = Draws(np.zeros((10_001, 2, 3)), np.log(np.r_[np.ones(10_000), freak]), 10_001)
    return [batch | _reduced(draws, batch, {"keep": 0.1, "log_cap": np.log(100)}, 0.5)]


def pilot_at(value):
    evidence = Evidence(value=value, se=0.05)
    return SimpleNamespace(log_evidence=evidence, diagnostics=Diagnostics(converged=True))


@pytest.mark.parametrize(("freak", "converged"), [(50, True), (1000, True), (10_000, False)])
def test_a_freak_weight_is_capped_and_a_huge_one_is_a_failure(freak, converged):
    batches, kept = batches_with(freak), 10_000 + min(freak, 100)
    assert np.exp(batches[0]["log_weights"]).sum() == pytest.approx(kept)
    assert capped_loss(batches) == pytest.approx(np.log((10_000 + freak) / kept))
    assert diagnose(batches, EVIDENCE, pilot_at(0.0)).converged == converged


def test_even_weights_do_not_outvote_a_pilot_that_found_more_mass():
    diagnostics = diagnose(batches_with(1), EVIDENCE, pilot_at(1.0))
    assert not diagnostics.converged
    assert "1.00 ± 0.05" in diagnostics.warnings[0]
