"""The verdict on a fit whose number of components was left out."""

from mixcore.inference.partitions.visits import Visits
from mixcore.inference.run import Run
from mixcore.spec.methods import Auto, ChainMethod
from mixcore.summaries.density import thinned
from mixcore.summaries.group_convergence import LEAST_AGREEMENT, Grouping

_NOT_CONVERGED = "The run has not converged"


def judge_unknown(run: Run, visits: Visits, most: int) -> None:
    """Set both kinds of convergence, and warn. `most` is the most components that may be."""
    diagnostics, best, likeliest = run.diagnostics, run.problem.components, visits.likeliest
    longer, method = "Use the method auto with a higher target_ess", run.problem.settings.method
    if isinstance(method, ChainMethod):
        longer = f"Raise target_ess{' and draws' * bool(method.draws)} to run longer"
    diagnostics.components_converged = diagnostics.converged and visits.settled
    trouble = _disagreement(visits) or _judge_groups(run, visits)
    if trouble or diagnostics.converged:
        # The run's own verdict was on its components.
        diagnostics.warnings = [
            own for own in diagnostics.warnings if not own.startswith(_NOT_CONVERGED)
        ]
    if trouble:
        diagnostics.converged = False
        diagnostics.warnings.insert(
            0, f"{_NOT_CONVERGED}: {trouble}. {longer}, or give components."
        )
    chances = visits.chances.mean(axis=(0, 1))
    # This happens if the method cannot serve the likeliest number, or the chains missed k = 1.
    if best >= len(chances) or chances[best] < chances[likeliest] / 3:
        diagnostics.converged = diagnostics.components_converged = False
        diagnostics.warnings.insert(
            0,
            f"The chains over the number of components favour {likeliest}, but this is the fit "
            f"of {best}. Compare them by the method auto, with components [{best}, {likeliest}].",
        )
    if diagnostics.converged and not diagnostics.components_converged:
        run.notes.append(f"The single components, or their number, have not converged. {longer}.")
    if likeliest == most > 1:
        diagnostics.warnings.append(
            f"The likeliest number of components is the most that its prior allows, {most}. "
            'Allow more in components_prior, or use components: "infinite".'
        )


def _disagreement(visits: Visits) -> str | None:
    """Say why another seed might give other groups, if it might."""
    if visits.chain_agreement < LEAST_AGREEMENT:
        favourites = ", ".join(map(str, visits.chances.mean(axis=1).argmax(axis=1)))
        return f"its chains give different groups, and favour {favourites} components"
    for rival, agreement in visits.rivals.items():
        if agreement < LEAST_AGREEMENT:
            numbers = f"{visits.likeliest} and {rival} components"
            return f"{numbers} are too close to call, and they give different groups"
    return None


def _judge_groups(run: Run, visits: Visits) -> str | None:
    """Where the components have not converged, let the groups decide. Say why if they fail too."""
    diagnostics, grouping = run.diagnostics, visits.grouping
    if run.problem.components != visits.likeliest or run.missed:
        return None
    if not run.kept:
        draws = (
            thinned(own, len(grouping.states) + 400) for own in (run.states, run.log_likelihood)
        )
        grouping = Grouping.of(visits.witnesses, *draws)
        if grouping.agreement(visits.grouping.sorting) < LEAST_AGREEMENT:
            return "its groups changed when the number of components was held"
    if diagnostics.converged and visits.settled:
        return None
    # A run with the number held cannot make up for chains that differed before it.
    mixing = visits.group_mixing
    if not run.kept and (visits.settled or mixing.converged):
        if diagnostics.converged or not isinstance(run.problem.settings.method, Auto):
            return None
        mixing = grouping.mixing(len(run.states))
    if not (diagnostics.converged and mixing.converged):
        diagnostics.converged = mixing.converged
        diagnostics.rhat, diagnostics.ess = mixing.rhat, mixing.ess
    if mixing.converged:
        return None
    worth = f"{mixing.ess:.0f} independent draws (R-hat {mixing.rhat:.3g})"
    return f"the groups' weights and the density are worth only {worth}"
