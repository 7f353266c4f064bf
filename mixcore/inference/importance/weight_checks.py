"""Whether importance weights can be trusted, in plain words."""

import math

import numpy as np

from mixcore.inference.importance.weights import log_sum, tail_index
from mixcore.inference.run import Run
from mixcore.runtime.packets import Packet
from mixcore.spec.base import Floats
from mixcore.spec.result import Diagnostics, Evidence
from mixcore.summaries.convergence import LEAST_ESS

HEAVY_TAIL = 0.7
_LEAST_STRATUM_ESS = 10.0
_MOST_CAPPED = 0.25
_DISAGREEMENT = 5.0


def log_moments(batches: list[Packet]) -> Floats:
    """By stratum: the logs of the sums of the weights and of their squares, then how many
    allocations were weighed, hit the stratum, and were tried.
    """
    moments = np.zeros((5, batches[-1]["stratum"] + 1))
    moments[:2] = -np.inf
    strata = [batch["stratum"] for batch in batches]
    for row, name in enumerate(("log_total", "log_squares", "weighed", "hits", "tries")):
        add = np.logaddexp if row < 2 else np.add
        add.at(moments[row], strata, [batch[name] for batch in batches])
    return moments


def capped_loss(batches: list[Packet]) -> float:
    """What the cap on the weights took from the log evidence."""
    totals = np.array([[batch["log_uncapped"], batch["log_total"]] for batch in batches])
    return log_sum(totals[:, 0]) - log_sum(totals[:, 1])


def diagnose(batches: list[Packet], evidence: Evidence, pilot: Run | None) -> Diagnostics:
    log_totals, log_squares, weighed, _, _ = log_moments(batches)
    draws = int(weighed.sum())
    ess = math.exp(2 * log_sum(log_totals) - log_sum(log_squares))
    tail = tail_index(np.concatenate([batch["largest"] for batch in batches]), draws)
    cure = "Raise draws, or use the method parallel_tempering."
    trouble = None
    if ess < LEAST_ESS or tail > HEAVY_TAIL:
        trouble = (
            f"its importance weights have collapsed ({draws:,} draws are worth {ess:,.0f}, and "
            f"their tail index is {tail:.2f})"
        )
    elif (loss := capped_loss(batches)) > _MOST_CAPPED:
        trouble = f"a few of its weights would add {loss:.2f} to the log evidence"
    if pilot is None:
        cure = 'Use the proposal "adaptive".'
        # With no pilot to say that a stratum is light, a collapsed one could hold any mass.
        seen = weighed > 0
        within = np.exp(2 * log_totals[seen] - log_squares[seen])
        if not trouble and (collapsed := (within < _LEAST_STRATUM_ESS).sum()):
            trouble = f"its importance weights have collapsed in {collapsed} of the strata"
    elif not trouble and not pilot.diagnostics.warnings and (other := pilot.log_evidence):
        error = math.hypot(other.se, evidence.se)
        if abs(other.value - evidence.value) > _DISAGREEMENT * error:
            trouble = f"its pilot run put the log evidence at {other.value:.2f} ± {other.se:.2f}"
    warnings = []
    if trouble:
        warnings.append(
            f"The run has not converged: {trouble}, so do not trust these estimates. {cure}"
        )
    if pilot and not pilot.diagnostics.converged:
        warnings.append(
            "The pilot run did not converge, so the proposal may have missed a mode. Compare "
            "the evidence with that of the method parallel_tempering."
        )
    return Diagnostics(converged=not trouble, ess=ess, tail_index=tail, warnings=warnings)
