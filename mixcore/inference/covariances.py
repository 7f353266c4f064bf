"""Learning the covariance's form: how many factors, whose loadings, and whether `full` is better.

The factor search answers the first two, and so also any transforms of a factor block. Its best mode
and that of a full covariance are then weighed on the same rows, each by an approximate evidence.
"""

from collections.abc import Iterator

import numpy as np

from mixcore.inference.defaults.initial_imputation import initial_imputation
from mixcore.inference.defaults.model import with_factors
from mixcore.inference.search.ascent import Ascent
from mixcore.inference.search.bends import suggested_bends
from mixcore.inference.search.descents import log_priors_by_clusters
from mixcore.inference.search.factors.modes import FactorModes
from mixcore.inference.search.mode import PLAINLY, Mode
from mixcore.inference.search.plan import find_optima
from mixcore.inference.transforms import clear_gain, on_scale, trial_rows
from mixcore.runtime.contract import Plan, Shard, Stage, task
from mixcore.runtime.packets import Packet
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats
from mixcore.summaries.membership import chances

# With this many rows for each of its parameters, a full covariance loses little to any other form.
_AMPLE_ROWS = 3
# With few rows a full covariance's shared scale mixes slowly, and its bound needs this many draws.
_FULL_DRAWS = 640
# Factor components are cheap enough to tile what a full covariance takes as one group. So they must
# lead by this much for each that they have beyond the full fit's.
_A_CLUSTER = 2.0


def learn_covariance(problem: Problem) -> Plan[Problem]:
    """The problem with the form that its data favour, and with any transforms of a factor block."""
    model, kept = problem.settings.model, problem.as_decided("learn_covariance")
    if problem.blocks.factor:
        if not (model.factors is None or model.loadings is None or model.learn_transforms):
            return problem
    elif not model.learn_covariance:
        return problem
    else:
        optima = yield from find_optima(problem)
        kept.optima = [vars(mode) for mode in optima]
        parameters = optima[0].clusters * problem.blocks.modelled[0].family.sizes.theta
        if problem.observations.size >= _AMPLE_ROWS * parameters:
            return kept
    shard = Shard(try_factors.__name__, {"full": kept.optima[:1]}, {"search": "factors"})
    (best,) = yield Stage("search", [shard], (0.05, 0.05) if kept.optima else (0.0, 0.05))
    if not best["optima"]:
        return kept
    chosen = problem.with_model(best["chosen"]).for_thread()
    chosen.optima = best["optima"]
    return chosen


def _searched(problem: Problem, state: Packet, rival: float = -np.inf) -> Iterator[float]:
    """Search a problem with a factor block. Leave the `chosen` model and its best fit."""
    if "chosen" in state:
        return
    seeker = FactorModes(problem, state)
    yield from seeker.advance(rival - problem.log_constant)
    fit, model = seeker.search.winner, problem.settings.model
    loadings = model.loadings or ("own" if fit.separate and fit.factors else "shared")
    found = {
        "factors": fit.factors,
        "loadings": loadings,
        "learn_transforms": None,
        "learn_covariance": None,
    }
    chosen = problem.with_model(model.model_copy(update=found).model_dump_json(exclude_none=True))
    (mode,) = seeker.optima(chosen)
    state.clear()
    state.update(
        chosen=chosen.model_text, optima=[vars(mode)], mass=mode.mass + chosen.log_constant
    )
    state["members"] = fit.members


def _bends(problem: Problem, plain: Packet) -> Floats | None:
    """Any bends that clearly gain, in the table as one cluster or else in the plain fit's."""
    blocks, rows = problem.blocks, trial_rows(problem)
    rows = problem.observations if rows is problem.recorded else rows
    values, counts = initial_imputation(blocks, rows)
    state, fitted = plain["optima"][0]["state"], problem.with_model(plain["chosen"]).blocks
    members = chances(fitted, state[None], values)[0] * counts
    for clusters in (counts[None], members[members.sum(axis=1) >= 0.5]):
        bends, gain = suggested_bends(blocks, values, clusters, np.full(blocks.columns, np.inf))
        if gain > clear_gain(counts.sum()):
            return bends
    return None


def _full_mass(problem: Problem, mode: Mode) -> float:
    """The log mass of a full covariance's mode on all the rows, in the data's units."""
    ascent = Ascent(problem.blocks, problem.mixture, problem.sharing, problem.data.distinct)
    mode = ascent.settle(ascent.climb(mode.stats, mode.shared, 1), 2, _FULL_DRAWS)
    log_priors = log_priors_by_clusters(problem, problem.observations.size)
    hyper, sizes = ascent.under(mode.shared, len(mode.state)).hyper[0], mode.stats[:, 0]
    # Only the covariance's block differs between the forms. It comes first, after any noise.
    own = problem.blocks.hyperpriors()[bool(problem.blocks.noise)]
    rest = own.hyperprior.log_volume_rest(hyper[own.hyper], sizes)
    return float(mode.mass + rest + log_priors[mode.clusters] + problem.log_constant)


@task
def try_factors(problem: Problem, state: Packet) -> Iterator[float]:
    """`full` has the mode to beat, if there is one. No `optima` are left unless it is beaten."""
    tried, best = problem, state.setdefault("plain", {})
    if "rival" not in state:
        state["rival"] = max(
            (_full_mass(problem, Mode(**own)) for own in state["full"]), default=-np.inf
        )
    if state["full"]:
        model = with_factors(problem.settings.model, problem.recorded)
        tried = Problem(problem.recorded, problem.settings.model_copy(update={"model": model}))
    yield from (done / 2 for done in _searched(tried, best, state["rival"]))
    if tried.settings.model.learn_transforms:
        if "bends" not in state:
            state["bends"] = _bends(tried, best)
        if state["bends"] is not None:
            bent = state.setdefault("bent", {"hint": best["members"]})
            yield from (
                0.5 + done / 2
                for done in _searched(on_scale(tried, tried.recorded, state["bends"]), bent)
            )
            best = (
                bent if bent["mass"] > best["mass"] + clear_gain(tried.observations.size) else best
            )
    # Both bounds are rough, so the form that assumes less stays unless it is plainly worse.
    extra = len(best["members"]) - sum(len(own["state"]) for own in state["full"])
    beaten = not state["full"] or best["mass"] > state["rival"] + max(PLAINLY, _A_CLUSTER * extra)
    state.clear()
    state.update(chosen=best["chosen"], optima=best["optima"] if beaten else [])
