"""The verdict on a fit whose number of components was left out."""

from mixcore.inference.partitions.visits import Visits
from mixcore.inference.run import Run
from mixcore.spec.methods import ChainMethod
from mixcore.summaries.density import thinned
from mixcore.summaries.group_convergence import LEAST_AGREEMENT, Grouping

_UNMIXED = "The run has not converged", "The run reached its cap at"


def judge_unknown(run: Run, visits: Visits, most: int) -> None:
    """Set both kinds of convergence, and warn. `most` is the most components that may be."""
    diagnostics, best, method = run.diagnostics, run.problem.components, run.problem.settings.method
    longer = "Raise target_ess to run longer"
    if not isinstance(method, ChainMethod):
        longer = "Use the method auto with a higher target_ess"
    diagnostics.components_converged = diagnostics.converged and visits.settled
    trouble = _trouble(run, visits)
    if trouble:
        diagnostics.converged = False
        diagnostics.warnings.insert(
            0, f"The run has not converged: {trouble}. {longer}, or give components."
        )
    if not diagnostics.components_converged and diagnostics.converged:
        run.notes.append(
            "The groups, their weights and the density have converged, but the single components "
            f"or their number have not. {longer}."
        )
    chances = visits.chances.mean(axis=(0, 1))
    # This happens if the method cannot serve the likeliest number, or the chains missed k = 1.
    if best >= len(chances) or chances[best] < chances[visits.likeliest] / 3:
        diagnostics.converged = diagnostics.components_converged = False
        diagnostics.warnings.insert(
            0,
            f"The chains over the number of components favour {visits.likeliest}, but this is the fit "
            f"of {best}. Compare them by the method auto, with components [{best}, {visits.likeliest}].",
        )
    if visits.likeliest == most > 1:
        diagnostics.warnings.append(
            f"The likeliest number of components is the most that its prior allows, {most}. "
            'Allow more in components_prior, or use components: "infinite".'
        )


def _trouble(run: Run, visits: Visits) -> str | None:
    """Say why the groups cannot be trusted, or else let them decide the run's diagnostics."""
    diagnostics = run.diagnostics
    if visits.chain_agreement < LEAST_AGREEMENT:
        favourites = ", ".join(map(str, visits.chances.mean(axis=1).argmax(axis=1)))
        return f"its chains give different groups, with {favourites} components"
    for rival, agreement in visits.rivals.items():
        if agreement < LEAST_AGREEMENT:
            return (
                f"{visits.likeliest} and {rival} components are too close to call, and they give "
                "different groups"
            )
    if run.problem.components != visits.likeliest or run.missed:
        return None
    grouping = visits.grouping
    if not run.kept:
        grouping = Grouping.of(
            visits.witnesses, thinned(run.states, 800), thinned(run.log_likelihood, 800)
        )
        if grouping.agreement(visits.grouping.labels) < LEAST_AGREEMENT:
            return "its groups changed when the number of components was held"
    if diagnostics.components_converged or not isinstance(run.problem.settings.method, ChainMethod):
        return None
    mixing = visits.group_mixing if run.kept else grouping.mixing(len(run.states))
    diagnostics.converged, diagnostics.rhat, diagnostics.ess = (
        mixing.converged,
        mixing.rhat,
        mixing.ess,
    )
    diagnostics.warnings = [each for each in diagnostics.warnings if not each.startswith(_UNMIXED)]
    if mixing.converged:
        return None
    return f"the groups' weights and the density are worth {mixing.ess:.0f} independent draws, with an R-hat of {mixing.rhat:.3g}"
