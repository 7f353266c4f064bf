"""A result's tables, as rows of text that a terminal or a page can lay out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mixcore.display.wording import (
    asked_for,
    component_label,
    figure,
    is_wide,
    log_evidence,
    modelled,
    moment,
    percent,
    roles,
    subject,
    tabled_columns,
    with_error,
)
from mixcore.spec.jobs import Job
from mixcore.spec.result import ChainInfo, Estimate, Result, Summary, Value

Parameter = TypeVar("Parameter")

ESTIMATORS = {
    "order_weight": "Ordered by weight",
    "order_location": "Ordered by location",
    "order_scale": "Ordered by scale",
    "cluster": "Clustered draws",
    "local": "Local loss",
    "l2": "L2 loss",
    "kl": "Kullback-Leibler loss",
    "em": "EM",
}


@dataclass(frozen=True)
class Cell:
    text: str
    aside: str = ""
    component: int | None = None
    """The component whose colour marks this entry."""


@dataclass(frozen=True)
class Grid:
    header: list[str]
    rows: list[list[Cell]]

    @classmethod
    def of(cls, header: list[str], rows: Iterable[Iterable[object]]) -> "Grid":
        return cls(header, [[Cell(str(text)) for text in row] for row in rows])


def _summary_cell(summary: Summary, column: int = 0) -> Cell:
    mean, lower, upper = (
        _entry(value, column) for value in (summary.mean, summary.lower, summary.upper)
    )
    spread = (upper - lower) / 4
    interval = f"{figure(lower, spread)} to {figure(upper, spread)}" if spread else "fixed"
    return Cell(figure(mean, spread) + "*" * summary.is_median, interval)


def groups_table(result: Result) -> Grid:
    rows = [
        [Cell(str(index)), _summary_cell(group.weight), Cell(", ".join(map(str, group.components)))]
        for index, group in enumerate(result.groups or [])
    ]
    return Grid(["group", "weight", "components"], rows)


def components_table(result: Result) -> Grid:
    def describe(summary: Summary, name: str, column: int) -> Cell:
        if name == "value":
            return Cell(f"point at {_entry(summary.mean, column):,.15g}")
        return _summary_cell(summary, column)

    components = [component.summaries() for component in result.components or []]
    return _laid_out(result, components, describe)


def estimate_table(result: Result, estimate: Estimate) -> Grid:
    posteriors = [component.summaries() for component in result.components or []]

    def describe(value: Value, name: str, column: int) -> Cell:
        spreads = [_entry(each[name].sd, column) for each in posteriors if name in each]
        return Cell(figure(_entry(value, column), min(spreads, default=0)))

    return _laid_out(result, estimate.components, describe)


def _entry(value: Value, column: int) -> float:
    """A number itself, a vector's entry for a column, or a matrix's on its diagonal."""
    array = np.asarray(value)
    return float(array[(column,) * array.ndim])


def _laid_out(
    result: Result,
    components: Sequence[Mapping[str, Parameter]],
    describe: Callable[[Parameter, str, int], Cell],
) -> Grid:
    if result.entries:
        return _by_entry(result, components, describe)
    return _by_component(components, _places(result), describe)


def _places(result: Result) -> dict[str, int]:
    """The columns to show, each with its place in a parameter that runs over all of them."""
    places = {name: at for at, name in enumerate(modelled(result))}
    return {name: places[name] for name in tabled_columns(result)}


def _label(parameter: str) -> str:
    return parameter.replace("covariance", "variance").replace("_", " ")


def _by_entry(
    result: Result,
    components: Sequence[Mapping[str, Parameter]],
    describe: Callable[[Parameter, str, int], Cell],
) -> Grid:
    """A table with a column for each component, for components with many kinds of parameter."""
    rows = [
        [Cell("weight"), Cell(""), *(describe(each["weight"], "weight", 0) for each in components)]
    ]
    ranks = {name: rank for rank, name in enumerate([*tabled_columns(result), *roles(result)])}
    for name, entries in (result.entries or {}).items():
        kept = [(at, entry) for at, entry in enumerate(entries) if entry.column in ranks]
        if is_wide(result):
            kept.sort(key=lambda pair: ranks[pair[1].column])
        for at, entry in kept:
            texts = (
                describe(own[name], name, at) if name in own else Cell("") for own in components
            )
            rows.append([Cell(_label(name) * (at == kept[0][0])), Cell(entry.label), *texts])
    return Grid(
        ["parameter", "of", *(component_label(result, j) for j in range(len(components)))], rows
    )


def _by_component(
    components: Sequence[Mapping[str, Parameter]],
    columns: dict[str, int],
    describe: Callable[[Parameter, str, int], Cell],
) -> Grid:
    names = [name for name in components[0] if name != "weight"] if components else []
    several = len(columns) > 1
    rows = []
    for index, component in enumerate(components):
        lead = [Cell(str(index), component=index), describe(component["weight"], "weight", 0)]
        if len(component) == 1:
            rows.append([*lead, Cell("noise"), *[Cell("")] * (len(names) + several - 1)])
        for row, (label, column) in enumerate(columns.items() if len(component) > 1 else []):
            start = [Cell(""), Cell("")] if row else lead
            shown = ["value"] if "value" in component else names
            shown = [name for name in shown if name != "dof" or not row]
            texts = [describe(component[name], name, column) for name in shown]
            texts += [Cell("")] * (len(names) - len(shown))
            rows.append([*start, Cell(label), *texts] if several else [*start, *texts])
    return Grid(
        ["component", "weight", *(["column"] if several else []), *map(_label, names)], rows
    )


def comparison_table(result: Result) -> Grid:
    return Grid.of(
        ["components", "probability", "log evidence"],
        (
            (
                each.components,
                percent(each.probability),
                log_evidence(each.log_evidence) + ("" if each.converged else " (not converged)"),
            )
            for each in result.comparison or []
        ),
    )


def strata_table(result: Result) -> Grid:
    return Grid.of(
        ["observations per component", "probability"],
        (
            (", ".join(map(str, each.counts)), with_error(each.probability, each.se))
            for each in (result.strata or [])[:10]
        ),
    )


def chains_table(chains: Sequence[ChainInfo]) -> Grid:
    """A table with a row for each chain, and only the columns that its sampler fills."""
    fields: dict[str, Callable[[ChainInfo], str | None]] = {
        "chain": lambda chain: str(chain.chain),
        "sampler": lambda chain: chain.sampler.replace("_", " "),
        "warm-up": lambda chain: f"{chain.warmup:,}",
        "iterations": lambda chain: f"{chain.iterations:,}",
        "draws": lambda chain: f"{chain.draws:,}",
        "accepted": lambda chain: None if chain.acceptance is None else percent(chain.acceptance),
        "round trips": lambda chain: (
            None if chain.round_trips is None else f"{chain.round_trips:,}"
        ),
    }
    used = {name: get for name, get in fields.items() if any(map(get, chains))}
    return Grid.of(
        list(used), ([get(chain) or "" for get in used.values()] for chain in chains[:16])
    )


def jobs_table(jobs: Sequence[Job]) -> Grid:
    return Grid.of(
        ["id", "status", "submitted (UTC)", "fit", "labels"],
        (
            (
                job.id,
                f"running {job.progress:.0%}" if job.status == "running" else job.status,
                moment(job.created_at),
                f"{asked_for(job)}; {subject(job.request.data)}",
                ", ".join(f"{name}={value}" for name, value in job.request.labels.items()),
            )
            for job in jobs
        ),
    )
