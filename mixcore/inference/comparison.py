"""The number of components, when it is left out or is one of a list.

Left out, chains over that number give its posterior, and so the ratios of the evidences. Listed
candidates are equally likely a priori and may lie far apart, so each gets a run of its own.
"""

import math

from scipy.special import betaln, softmax

from mixcore.inference.auto.bridge import DOUBTFUL_ERROR
from mixcore.inference.auto.plan import budget_seconds, plan_auto
from mixcore.inference.auto.unknown_k import plan_likeliest, plan_unknown
from mixcore.inference.auto.verdict import judge_unknown
from mixcore.inference.methods import METHODS, check_method
from mixcore.inference.partitions.unknown_k import (
    ComponentDraws,
)
from mixcore.inference.run import Run, raise_to_bound, vet
from mixcore.model.priors.component_counts import log_prior_on_components
from mixcore.runtime.contract import Plan, squeezed
from mixcore.runtime.problem import Problem
from mixcore.runtime.side_by_side import side_by_side
from mixcore.spec.base import Floats
from mixcore.spec.errors import InputError
from mixcore.spec.methods import Auto, EvidenceMethod
from mixcore.spec.result import Candidate, Evidence
from mixcore.summaries.evidence.visits import log_ratios

# The effective draws of a run that is wanted only for its evidence.
_SCREENING_ESS = 300.0
_LISTED_ERROR = 0.1
# A choice of k that a factor this small could overturn gets a warning.
_FRAGILE_FACTOR = 3.0


def plan_comparison(problem: Problem) -> Plan[Run]:
    method, listed = problem.settings.method, problem.settings.model.components
    own_evidence = METHODS[method.name].gives_evidence and not isinstance(method, Auto)
    drawn, ratios, log_prior = None, {}, log_prior_on_components(problem.settings.model)
    if not isinstance(listed, list):
        drawn = yield from squeezed(plan_unknown(problem), 0.0, 0.6)
        ratios = log_ratios(drawn.visits.chances, log_prior, drawn.visits.drawn)
        # One component is cheap to fit, and says how strong the case for more is. Beside noise it
        # has a mode on each cluster, and no move to go between them. With factors held at a number
        # that suits more components, it would be no fair rival.
        lone = set() if problem.settings.model.noise or problem.blocks.factor else {1}
        listed = sorted(lone | ({*ratios} if own_evidence else {drawn.visits.likeliest}))
    candidates = {
        k: problem.with_components(k).starting_from(drawn.visits.last_draws(k) if drawn else [])
        for k in listed
    }
    # The others are run only for their evidence, unless one of them then turns out best.
    finals = listed if own_evidence else [*ratios][: isinstance(method, Auto)]
    # A cold chain began at one component, so chains that never return there have ruled it out.
    ruled_out = {1} - {*drawn.visits.drawn} if drawn else set()

    def plan_of(k: int) -> Plan[Run]:
        if k not in finals:
            return _screen(candidates[k], drawn is None, k in ruled_out)
        if drawn and isinstance(method, Auto):
            return plan_likeliest(candidates[k], method, drawn)
        return METHODS[method.name].plan(candidates[k], method)

    plans = {k: plan_of(k) for k, own in candidates.items() if _served(own)}
    runs = yield from side_by_side(plans, (0.6 if drawn else 0.0, 0.95 if finals else 0.8))
    _vet_together(runs)
    comparison = _compare(log_prior, runs, {} if own_evidence else ratios, drawn)
    chances = {candidate.components: candidate.probability for candidate in comparison}
    best = max(runs, key=chances.__getitem__)
    if (
        drawn
        and finals == [drawn.visits.likeliest]
        and drawn.visits.chances[..., best].mean() > 0.1
    ):
        # Chains that often visit both numbers compare them better than two evidences do.
        best = drawn.visits.likeliest
    run = runs[best]
    if best not in finals:
        plan = METHODS[method.name].plan(run.problem.starting_from(run.last_draws()), method)
        run = (yield from side_by_side({best: plan}, (0.95 if finals else 0.8, 0.98)))[best]
        run = vet(run)
        run.log_evidence = runs[best].log_evidence
    run.comparison = comparison
    # A run that is the result has given its own warning.
    _doubt_rivals(run, {k: own for k, own in runs.items() if own is not run and k not in ruled_out})
    _explain(run, log_prior, drawn is not None)
    run.diagnostics.components_converged = run.diagnostics.converged
    if drawn:
        judge_unknown(run, drawn.visits, len(log_prior) - 1)
    return run


def _vet_together(runs: dict[int, Run]) -> None:
    """Check each run, and raise its evidence to the bound that runs of fewer components give.

    The bound holds because a mixture can leave components empty.
    """
    for k, run in sorted(runs.items()):
        vet(run)
        size, concentration = run.problem.observations.size, run.problem.mixture.weights[0]
        for fewer, other in runs.items():
            if fewer < k and other.log_evidence and _sound(other):
                bound = other.log_evidence.value - 2 * other.log_evidence.se
                bound += betaln(k * concentration, size) - betaln(fewer * concentration, size)
                raise_to_bound(run, bound, f"the evidence for {fewer} makes it at least")


def _sound(run: Run) -> bool:
    return run.diagnostics.converged and not run.evidence_doubted


def _doubt_rivals(run: Run, others: dict[int, Run]) -> None:
    """Warn if any rival run failed: it may have missed mass, however small its evidence."""
    best, failed = run.problem.components, [k for k, own in others.items() if not _sound(own)]
    if not failed:
        return
    cure = "Use the method auto, and set target_evidence_se."
    if isinstance(run.problem.settings.method, EvidenceMethod):
        cure = "Set target_evidence_se to run longer."
    unconverged = [k for k in failed if not others[k].diagnostics.converged]
    run.diagnostics.converged &= best not in unconverged
    trouble = "comes from runs that did not converge" if unconverged else "is rough"
    run.diagnostics.warnings.append(
        f"The evidence for {', '.join(map(str, failed))} components {trouble}, and may be off by "
        f"more than its standard error, so the choice of {best} is in doubt. {cure}"
    )


def _served(candidate: Problem) -> bool:
    try:
        check_method(candidate.settings, candidate.observations)
    except InputError:
        return False
    return True


def _screen(candidate: Problem, listed: bool, ruled_out: bool) -> Plan[Run]:
    asked = getattr(candidate.settings.method, "target_evidence_se", None)
    method = Auto(
        target_ess=_SCREENING_ESS, target_evidence_se=asked or (_LISTED_ERROR if listed else None)
    )
    share = 1 / 400 if ruled_out else 1 / 4
    return plan_auto(candidate, method, None if asked else share * budget_seconds(candidate))


def _compare(
    log_prior: Floats,
    runs: dict[int, Run],
    ratios: dict[int, Evidence],
    drawn: ComponentDraws | None,
) -> list[Candidate]:
    """Return each number of components with its evidence and posterior probability.

    A number with no run of its own takes the likeliest number's evidence, times its ratio to that.
    """
    evidences = {k: run.log_evidence for k, run in runs.items() if run.log_evidence}
    sound = {k: _sound(run) for k, run in runs.items()}
    for k in ratios.keys() - runs.keys():
        anchor, ratio = next(iter(ratios)), ratios[k]
        se = math.hypot(evidences[anchor].se, ratio.se)
        evidences[k] = Evidence(value=evidences[anchor].value + ratio.value, se=se)
        sound[k] = (
            sound[anchor] and drawn is not None and drawn.visits.settled and se < DOUBTFUL_ERROR
        )
    numbers = sorted(evidences)
    probabilities = softmax([evidences[k].value + log_prior[k] for k in numbers])
    return [
        Candidate(components=k, log_evidence=evidences[k], probability=p, converged=sound[k])
        for k, p in zip(numbers, probabilities, strict=True)
    ]


def _explain(run: Run, log_prior: Floats, unknown: bool) -> None:
    best, warnings, candidates = (
        run.problem.components,
        run.diagnostics.warnings,
        run.comparison or [],
    )
    chosen = next(candidate for candidate in candidates if candidate.components == best)
    among = "all" if unknown else len(candidates)
    winner = f"{best} is the most probable ({chosen.probability:.2f})"
    run.notes.insert(0, f"Of {among} numbers of components, {winner}.")
    scores = {c.components: c.log_evidence.value + log_prior[c.components] for c in candidates}
    # The nearest rival decides, so it must be among those that were measured.
    if len(scores) > 1 and (not unknown or {best - 1, best + 1} & scores.keys()):
        factor, sentence = _prior_sensitivity(scores, best)
        (warnings if factor < _FRAGILE_FACTOR else run.notes).append(sentence)


def _prior_sensitivity(values: dict[int, float], best: int) -> tuple[float, str]:
    """Return the factor on the prior's width that would change the winner, and a sentence on it.

    A prior f times vaguer costs each component about log f of evidence.
    """
    margin, rival = min(
        ((values[best] - value) / abs(k - best), k) for k, value in values.items() if k != best
    )
    factor = math.exp(min(max(margin, 0.0), 20.0))
    size = f"{max(factor, 1.1):.2g}" if factor < 10 else f"{factor:,.0f}"
    verdict = "leans heavily" if factor < _FRAGILE_FACTOR else "leans little"
    return factor, (
        f"The choice of {best} {verdict} on the prior: {rival} would win if each component's "
        f"prior were {'over a million' if factor > 1e6 else f'about {size}'} times "
        f"{'vaguer' if rival < best else 'tighter'}."
    )
