"""How a run becomes a result, and the draws that are kept with it."""

from dataclasses import dataclass
from importlib.metadata import version

import numpy as np

from mixcore.data.grids import grid_steps
from mixcore.inference.run import Run, draws_of, expected_parameters
from mixcore.kernels.mixture import evaluate
from mixcore.kernels.streams import generator
from mixcore.model.block import joined
from mixcore.model.blocks import Blocks
from mixcore.model.noise import set_apart
from mixcore.model.priors.hyperprior import priors_given
from mixcore.model.reported import differs, reported_blocks
from mixcore.runtime.problem import Problem
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COLUMNS, ModelSpec, Prior
from mixcore.spec.result import (
    ChainInfo,
    ColumnProfile,
    DataSummary,
    Group,
    Provenance,
    Result,
    Summary,
)
from mixcore.summaries.checks.model_check import check_model
from mixcore.summaries.checks.model_notes import model_notes
from mixcore.summaries.checks.recording import hidden_counts, recording_notes, recording_warnings
from mixcore.summaries.checks.separation import separation_warnings
from mixcore.summaries.checks.ties import uncounted_copies
from mixcore.summaries.clusters import Groups, count_clusters, group_atoms
from mixcore.summaries.components import (
    as_components,
    as_reported,
    parameters_of,
    point_components,
    summary_arrays,
    summary_of,
)
from mixcore.summaries.curves import posterior_densities
from mixcore.summaries.density import thinned
from mixcore.summaries.estimators import estimate
from mixcore.summaries.labellings import interchangeable
from mixcore.summaries.posterior import Posterior
from mixcore.summaries.predictive.tails import Tails
from mixcore.summaries.profile import profile
from mixcore.summaries.relabel import permuted, relabelling
from mixcore.summaries.telling import SHOWN, telling_columns

RELEASE = version("mixcore")

# For the far tails: the least and most draws to keep, and the floats and time that they may take.
_TAIL_DRAWS, _TAIL_FLOATS, _TAIL_SECONDS = (4, 400), 50_000, 0.003


@dataclass(frozen=True)
class Outcome:
    result: Result
    chains: list[ChainInfo]
    posterior: Posterior


def summarise(run: Run) -> Outcome:
    problem, blocks, division = run.problem, run.problem.blocks, run.problem.division
    model, columns = problem.settings.model, problem.observations.columns
    states, stats = run.states, run.stats
    hyper, shared = problem.mixture.hyper, dict[str, Floats]()
    if run.shared is not None and run.shared.size:
        rows, _ = priors_given(problem.sharing, problem.mixture.hyper[0], run.shared)
        hyper, (model, shared) = rows[:, :, None], _learnt(problem, rows)
    finite = model.components != "infinite"
    if finite:
        order = relabelling(blocks, states, run.log_likelihood, interchangeable(problem.mixture))
        states, stats = permuted(states, order), None if stats is None else permuted(stats, order)
    parameters = _unwrapped(blocks, parameters_of(blocks, states))
    traces = {"log_likelihood": run.log_likelihood + problem.log_constant, **run.traces, **shared}
    posterior = Posterior(model, columns, parameters, traces)
    if not finite:
        of_atom, pooled = group_atoms(
            posterior.blocks, posterior.states, parameters, traces["clusters"], division.regular
        )
        posterior.groups = Groups(of_atom, _unwrapped(blocks, pooled))
    posterior.complete(division, generator(problem.stream("points")))
    in_draws = posterior.join(division.regular)
    posterior.tails = (
        _tails(problem, posterior, states, stats, hyper) if blocks.geometry.has_tails else None
    )

    expected = None
    if stats is not None:
        expected = _unwrapped(blocks, expected_parameters(problem, stats, states, hyper))
        expected = set_apart(expected) if blocks.noise else expected
    fields = _fields(run, posterior, states, expected)
    components = as_components(blocks, fields)
    components += point_components(blocks, division, posterior.shares)
    typical, by_group = posterior.typical(), profile(posterior, problem.recorded, in_draws)
    densities = posterior_densities(
        posterior.blocks,
        posterior.weighted(posterior.parameters),
        typical,
        problem.transformed,
        posterior.covariates,
        _telling(blocks, by_group, SHOWN),
    )
    draws = draws_of(problem, states, parameters)
    estimates, warnings = estimate(
        problem.settings.estimators, draws, densities, division, posterior.covariates
    )
    if finite:
        warnings += separation_warnings(blocks, problem.mixture, draws.states)
    grid = _grid(problem)
    # Whoever says that the values are exact needs no word of their grid.
    steps = grid * (model.resolution is None or blocks.schema.rounded)
    warnings += recording_warnings(posterior.blocks, division, steps, typical, run.grid_cure)
    run.diagnostics.warnings += _data_warnings(problem) + warnings
    if run.comparison is None:
        run.diagnostics.components_converged &= run.diagnostics.converged
    checked = sorted(_telling(blocks, by_group, MAX_COLUMNS))
    check, notes = check_model(
        posterior, division, grid, typical, checked, _cures(run), problem.stream("check")
    )
    alone = len(densities) == blocks.columns - blocks.schema.given == 1
    result = Result(
        components=components,
        entries=reported_blocks(blocks).entries(),
        groups=_groups(posterior, in_draws, [component.weight for component in components]),
        profile=by_group,
        estimates=estimates or None,
        density=densities[0] if alone else None,
        marginals=None if alone else densities or None,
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
                hidden=hidden_counts(blocks, problem.recorded) or None,
                repeats=uncounted_copies(blocks, problem.recorded) or None,
            ),
            notes=run.notes + model_notes(model) + recording_notes(blocks, division, steps) + notes,
        ),
    )
    return Outcome(result, run.chains, posterior)


def _fields(
    run: Run, posterior: Posterior, states: Floats, expected: Floats | None
) -> dict[str, Floats]:
    """The components' `summary_arrays`, given relabelled states and what allocations expect."""
    weighted, blocks = run.problem.division.weighted, run.problem.blocks
    draws = as_reported(blocks, posterior.weighted(posterior.described))
    expected = None if expected is None else weighted(expected)
    if not differs(blocks):
        means = tuple(map(weighted, run.means(states))) if run.means else None
        return summary_arrays(draws, expected, means)
    # The moments are not linear in the parameters, so only the weights' expectations serve.
    return summary_arrays(
        draws, None if expected is None else joined([expected[..., :1], draws[..., 1:]])
    )


def _telling(blocks: Blocks, by_group: list[ColumnProfile], most: int) -> list[int]:
    modelled = blocks.names[: blocks.columns - blocks.schema.given]
    return [modelled.index(name) for name in telling_columns(modelled, by_group, most)]


def _unwrapped(blocks: Blocks, parameters: Floats) -> Floats:
    parameters[..., 1:] = blocks.geometry.unwrapped(parameters[..., 1:])
    return parameters


def _grid(problem: Problem) -> Floats:
    """Return the step of each column's grid, whether or not the likelihood allows for it."""
    blocks = problem.blocks
    if "real" not in blocks.schema.kinds:
        return blocks.schema.resolution
    found = grid_steps(problem.observations)
    return np.where(
        blocks.schema.resolution > 0,
        blocks.schema.resolution,
        found * (blocks.schema.kinds == "real"),
    )


def _cures(run: Run) -> list[str]:
    """What the request could change to let the mixture fit better."""
    if run.comparison is None and run.problem.settings.model.components != "infinite":
        cures = ["more components (or leave their number out)"]
    else:
        cures = ["another family or scale"]
    return cures + ["a wider prior"] * (not len(run.problem.sharing.shared))


def _groups(posterior: Posterior, in_draws: Ints, weights: list[Summary]) -> list[Group]:
    """`in_draws` has the group of each regular component in each draw."""
    draws, groups = posterior.weights, []
    of_component = np.tile(posterior.group_of, (len(in_draws), 1))
    of_component[:, : posterior.regular] = in_draws
    for group in range(int(posterior.group_of.max()) + 1):
        members = np.flatnonzero(posterior.group_of == group)
        weight, own = weights[members[0]], (of_component == group).reshape(draws.shape)
        if len(members) > 1 or (own != (posterior.group_of == group)).any():
            series = (draws * own).sum(axis=-1)
            mean = sum(np.asarray(weights[j].mean) for j in members)
            mean = np.clip(mean + (series - draws[..., members].sum(axis=-1)).mean(), 0.0, 1.0)
            # Rounding must not give the whole mixture's weight an interval.
            weight = summary_of(series.round(12), round(float(mean), 12))
        groups.append(Group(components=members.tolist(), weight=weight))
    return groups


def _tails(
    problem: Problem, posterior: Posterior, states: Floats, stats: Floats | None, hyper: Floats
) -> Tails:
    """Return what the far tails are computed from: the priors and statistics of a few draws.

    A run that kept no allocations gives the statistics that its draws expect.
    """
    blocks, sample, k = problem.blocks, problem.data.surrogate, states.shape[2]
    count = _TAIL_FLOATS / (k * blocks.sizes.stats)
    if stats is None:
        count = min(count, _TAIL_SECONDS / (blocks.costs.sweep(k, len(sample.counts)) + 1e-5))
    count = int(np.clip(count, *_TAIL_DRAWS))
    kept = np.ascontiguousarray(thinned(states, count))
    if stats is None:
        mixture, own = problem.start_with(k)[0], np.zeros((len(kept), k, blocks.sizes.stats))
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
    family = blocks.modelled[0].family
    return Tails(family.shift, family.scale, log_weights, hyper[live], own[live], component[live])


def _learnt(problem: Problem, hyper: Floats) -> tuple[ModelSpec, dict[str, Floats]]:
    """The model with each unknown hyperparameter at its median draw, and all those draws.

    The names of the draws of any block but the first end in its number.
    """
    model, priors = problem.settings.model, {}
    traces: dict[str, Floats] = {}
    for index, (block, own) in enumerate(problem.blocks.by_hyper(hyper)):
        prior, values = block.family.model.prior, block.family.prior.shared_values(own)
        values = {name: v for name, v in values.items() if getattr(prior, f"{name}_prior")}
        if values:
            medians = {name: _median(draws).tolist() for name, draws in values.items()}
            priors[block.name] = prior.model_copy(update=medians)
        suffix = f"_{index + 1}" * bool(index)
        traces |= {f"prior_{name}{suffix}": draws for name, draws in values.items()}
    if model.prior.blocks:
        prior = Prior(blocks=model.prior.blocks | priors)
    else:
        prior = next(iter(priors.values()), model.prior)
    return model.model_copy(update={"prior": prior}), traces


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
    warnings = problem.blocks.warnings(problem.transformed, counts)
    if problem.components > len(counts) and not problem.blocks.known:
        warnings.append(
            f"There are more components ({problem.components}) than distinct values "
            f"({len(counts)}), so some of them describe only the prior."
        )
    return warnings
