"""How a run becomes a result, and the draws that are kept with it."""

from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from mixcore.data.grids import grid_steps
from mixcore.inference.run import Run, draws_of, expected_parameters
from mixcore.kernels.mixture import evaluate
from mixcore.kernels.streams import generator
from mixcore.model.families.base import Family
from mixcore.model.families.composite.noise import Noisy
from mixcore.model.priors.base import priors_given
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import ModelSpec, Prior
from mixcore.spec.result import ChainInfo, DataSummary, Group, Provenance, Result, Summary
from mixcore.summaries.checks.model_check import check_model
from mixcore.summaries.checks.recording import hidden_counts, recording_notes, recording_warnings
from mixcore.summaries.checks.separation import separation_warnings
from mixcore.summaries.clusters import Groups, count_clusters, group_atoms
from mixcore.summaries.components import (
    as_components,
    parameters_of,
    point_components,
    summary_arrays,
    summary_of,
)
from mixcore.summaries.density import posterior_densities, thinned
from mixcore.summaries.estimators import estimate
from mixcore.summaries.labellings import interchangeable
from mixcore.summaries.posterior import Posterior
from mixcore.summaries.predictive.tails import Tails
from mixcore.summaries.relabel import permuted, relabelling

RELEASE = version("mixcore")

# For the far tails: the least and most draws to keep, and the floats and time that they may take.
_TAIL_DRAWS, _TAIL_FLOATS, _TAIL_SECONDS = (4, 400), 50_000, 0.003


@dataclass(frozen=True)
class Outcome:
    result: Result
    chains: list[ChainInfo]
    posterior: Posterior


def summarise(run: Run) -> Outcome:
    problem, family, division = run.problem, run.problem.family, run.problem.division
    model, columns = problem.settings.model, problem.observations.columns
    states, stats = run.states, run.stats
    hyper, shared = problem.mixture.hyper, dict[str, Floats]()
    if run.shared is not None and run.shared.size:
        rows, _ = priors_given(problem.sharing, problem.mixture.hyper[0], run.shared)
        hyper, (model, shared) = rows[:, :, None], _learnt(problem, rows)
    finite = model.components != "infinite"
    if finite:
        order = relabelling(family, states, run.log_likelihood, interchangeable(problem.mixture))
        states, stats = permuted(states, order), None if stats is None else permuted(stats, order)
    parameters = _unwrapped(family, parameters_of(family, states))
    traces = {"log_likelihood": run.log_likelihood + problem.log_constant, **run.traces, **shared}
    posterior = Posterior(model, columns, parameters, traces)
    if not finite:
        of_atom, pooled = group_atoms(
            posterior.family, posterior.states, parameters, traces["clusters"], division.regular
        )
        posterior.groups = Groups(of_atom, _unwrapped(family, pooled))
    posterior.complete(division, generator(problem.stream("points")))
    posterior.tails = _tails(problem, posterior, states, stats, hyper) if family.has_tails else None

    expected = None
    if stats is not None:
        expected = _unwrapped(family, expected_parameters(problem, stats, states, hyper))
        expected = family.set_apart(expected) if isinstance(family, Noisy) else expected
    fields = summary_arrays(
        posterior.weighted(posterior.described),
        None if expected is None else division.weighted(expected),
        tuple(map(division.weighted, run.means(states))) if run.means else None,
    )
    components = as_components(family, fields)
    components += point_components(family, division, posterior.shares)
    typical = np.median(thinned(posterior.described, 200), axis=0)[: posterior.regular]
    densities = posterior_densities(
        posterior.family,
        posterior.weighted(posterior.parameters),
        typical,
        problem.transformed,
        columns,
    )
    draws = draws_of(problem, states, parameters)
    estimates, warnings = estimate(problem.settings.estimators, draws, densities, division)
    if finite:
        warnings += separation_warnings(family, problem.mixture, draws.states)
    grid = _grid(problem)
    # Whoever says that the values are exact needs no word of their grid.
    steps = grid * (model.resolution is None or family.rounded)
    warnings += recording_warnings(posterior.family, division, steps, typical, run.grid_cure)
    run.diagnostics.warnings += _data_warnings(problem) + warnings
    check, notes = check_model(
        posterior, division, grid, typical, _cures(run), problem.stream("check")
    )
    result = Result(
        components=components,
        entries=family.own_entries(),
        groups=_groups(posterior, [component.weight for component in components]),
        estimates=estimates or None,
        density=densities[0] if len(densities) == 1 else None,
        marginals=densities if len(densities) > 1 else None,
        log_evidence=run.log_evidence,
        strata=run.strata,
        clusters=None if finite else count_clusters(**run.traces),
        comparison=run.comparison,
        diagnostics=run.diagnostics,
        check=check,
        provenance=Provenance(
            release=RELEASE,
            seed=problem.settings.seed or 0,
            model=model,
            method=run.method,
            data=DataSummary(
                observations=problem.recorded.size,
                columns=list(columns),
                dropped=problem.recorded.dropped,
                hidden=hidden_counts(family, problem.recorded) or None,
            ),
            notes=run.notes + recording_notes(family, division, steps) + notes,
        ),
    )
    return Outcome(result, run.chains, posterior)


def _unwrapped(family: Family, parameters: Floats) -> Floats:
    parameters[..., 1:] = family.unwrapped(parameters[..., 1:])
    return parameters


def _grid(problem: Problem) -> Floats:
    """Return the step of each column's grid, whether or not the likelihood allows for it."""
    family = problem.family
    if family.discrete:
        return family.resolution
    found = grid_steps(problem.observations)
    return np.where(family.resolution > 0, family.resolution, found * (family.kinds == "real"))


def _cures(run: Run) -> list[str]:
    """What the request could change to let the mixture fit better."""
    if run.comparison is None and run.problem.settings.model.components != "infinite":
        cures = ["more components (or leave their number out)"]
    else:
        cures = ["another family or scale"]
    return cures + ["a wider prior"] * (not len(run.problem.sharing.shared))


def _groups(posterior: Posterior, weights: list[Summary]) -> list[Group]:
    draws, groups = posterior.variables()["weight"], []
    for group in range(int(posterior.group_of.max()) + 1):
        members = np.flatnonzero(posterior.group_of == group)
        weight = weights[members[0]]
        if len(members) > 1:
            mean = sum(np.asarray(weights[j].mean) for j in members)
            # Rounding must not give the whole mixture's weight an interval.
            weight = summary_of(draws[..., members].sum(axis=-1).round(12), round(float(mean), 12))
        groups.append(Group(components=members.tolist(), weight=weight))
    return groups


def _tails(
    problem: Problem, posterior: Posterior, states: Floats, stats: Floats | None, hyper: Floats
) -> Tails:
    """Return what the far tails are computed from: the priors and statistics of a few draws.

    A run that kept no allocations gives the statistics that its draws expect.
    """
    family, sample, k = problem.family, problem.data.surrogate, states.shape[2]
    count = _TAIL_FLOATS / (k * family.stats_size)
    if stats is None:
        count = min(count, _TAIL_SECONDS / (family.costs.sweep(k, len(sample.counts)) + 1e-5))
    count = int(np.clip(count, *_TAIL_DRAWS))
    kept = np.ascontiguousarray(thinned(states, count))
    if stats is None:
        mixture, own = problem.start_with(k)[0], np.zeros((len(kept), k, family.stats_size))
        for state, expected in zip(kept, own, strict=True):
            evaluate(mixture, sample, state, expected)
    else:
        own = thinned(stats, count)
    component: Ints = np.broadcast_to(np.arange(k), kept.shape[:2])
    if posterior.groups is not None:
        component = thinned(posterior.groups.of_atom, count)
    hyper = thinned(hyper, count) if hyper.ndim > 2 else hyper
    hyper, live = np.broadcast_to(hyper, (*kept.shape[:2], hyper.shape[-1])), component >= 0
    log_weights = kept[..., 0][live] - np.log(len(kept))
    return Tails(family.shift, family.scale, log_weights, hyper[live], own[live], component[live])


def _learnt(problem: Problem, hyper: Floats) -> tuple[ModelSpec, dict[str, Floats]]:
    """The model with each unknown hyperparameter at its median draw, and all those draws."""
    model, values = problem.settings.model, problem.family.shared_values(hyper)
    first = problem.family.parts()[0].family
    values = {name: v for name, v in values.items() if getattr(first.model.prior, f"{name}_prior")}
    medians = {name: _median(draws).tolist() for name, draws in values.items()}
    prior = first.model.prior.model_copy(update=medians)
    if model.prior.blocks:
        prior = Prior(blocks=model.prior.blocks | {first.names[0]: prior})
    learnt = model.model_copy(update={"prior": prior})
    return learnt, {f"prior_{name}": draws for name, draws in values.items()}


def _median(draws: Floats) -> Floats:
    """Return the median over (chain, draw); if it is no valid scale matrix, the nearest draw."""
    median = np.median(draws, axis=(0, 1))
    spreads = np.sqrt(np.diag(median)) if median.ndim else None
    if spreads is not None and np.linalg.eigvalsh(median / spreads / spreads[:, None])[0] < 1e-9:
        flat = draws.reshape(-1, *median.shape)
        return flat[np.abs(flat - median).sum(axis=(1, 2)).argmin()]
    return median


def _data_warnings(problem: Problem) -> list[str]:
    counts = problem.data.distinct.counts
    warnings = problem.family.warnings(problem.transformed, counts, problem.observations.columns)
    if problem.components > len(counts) and not problem.family.known:
        warnings.append(
            f"There are more components ({problem.components}) than distinct values "
            f"({len(counts)}), so some of them describe only the prior."
        )
    return warnings
