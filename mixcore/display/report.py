"""The report: one page that needs nothing from elsewhere."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from mixcore.data.levels import decoded
from mixcore.display import fit_charts, profiles, run_charts, tables, wording
from mixcore.display.charts import PALETTE, Chart
from mixcore.display.contrasts import MOST_PAIRED, SURE, Contrasts
from mixcore.spec.base import Floats
from mixcore.spec.overview import Overview
from mixcore.spec.result import ChainInfo, Prediction, Result
from mixcore.spec.tables import Reading

TEMPLATES = Environment(
    loader=PackageLoader(__package__),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
TEMPLATES.globals.update(palette=PALETTE, wording=wording, tables=tables, profiles=profiles)

_MOST_MARGINALS = 12


@dataclass(frozen=True)
class Section:
    title: str
    guide: str
    """A sentence or two on how to read the section."""
    charts: Sequence[Chart | None] = ()
    grids: Mapping[str, tables.Grid] = field(default_factory=dict)


def summary_html(result: Result, reading: Reading | None) -> str:
    """The answer and its verdict, as a fragment for a notebook."""
    return TEMPLATES.get_template("summary.html").render(result=result, reading=reading)


def report_html(
    result: Result,
    chains: Sequence[ChainInfo],
    draws: Mapping[str, Floats],
    overview: Overview,
    predict: Callable[[Floats], Prediction],
    facts: Sequence[tuple[str, str]] = (),
    reading: Reading | None = None,
    links: Mapping[str, str] | None = None,
) -> str:
    origin = result.provenance
    # Point masses come last, and have no place or spread that could vary from draw to draw.
    regular = [each for each in result.components or [] if each.kind == "regular"]
    own = regular[0].summaries() if regular else {}
    draws = {name: v[:, :, : len(regular)] if name in own else v for name, v in draws.items()}
    shown = {"model", "method", "seed"}
    sample, contrasts = np.array(overview.sample), None
    if own and len(wording.modelled(result)) > 1:
        membership = np.empty((0, len(result.components or [])))
        if sample.size:
            rows = decoded(sample, origin.data.columns, origin.model.levels)
            membership = np.array(predict(rows).membership)
        contrasts = Contrasts(result, sample.reshape(-1, len(origin.data.columns)), membership)
    charts = fit_charts.fit_charts(result, overview)
    return TEMPLATES.get_template("report.html").render(
        result=result,
        contrasts=contrasts,
        densities=charts[:_MOST_MARGINALS],
        all_drawn=len(wording.modelled(result)) <= len(charts) <= _MOST_MARGINALS,
        most_paired=MOST_PAIRED,
        sure=SURE,
        sections=_sections(result, chains, draws),
        facts=facts,
        notes=[
            *(note for note in origin.notes if note not in wording.suggestions(result)),
            *(reading.notes if reading else []),
        ],
        links=links or {},
        settings=origin.model_dump_json(include=shown, exclude_none=True, indent=2),
    )


def _sections(
    result: Result, chains: Sequence[ChainInfo], draws: Mapping[str, Floats]
) -> list[Section]:
    sections = []
    if result.comparison and len(result.comparison) > 1:
        guide = (
            "The evidence is how well each number of components predicts the data, averaged over "
            "its prior. The rest of this page describes the likeliest number."
        )
        grids = {"": tables.comparison_table(result)}
        sections.append(
            Section("How many components?", guide, run_charts.evidence_charts(result), grids)
        )
    if result.clusters:
        mean = wording.with_error(result.clusters.mean, result.clusters.mcse)
        guide = (
            f"The data occupy {mean} clusters on average. This counts even a cluster of one "
            "observation, so it tends to exceed the number of main groups."
        )
        charts = run_charts.cluster_charts(result.clusters)
        sections.append(Section("How many clusters?", guide, charts))
    if result.estimates:
        guide = "Single answers that do not depend on how the sampler labelled the components."
        grids = {
            tables.ESTIMATORS.get(name, name): tables.estimate_table(result, estimate)
            for name, estimate in result.estimates.items()
        }
        sections.append(Section("Point estimates", guide, grids=grids))
    if result.components and draws["weight"].shape[2] > 1:
        guide = (
            "Each dot is one component in one posterior draw. Separate clouds are distinct "
            "components; where clouds merge, the data do not tell those components apart."
        )
        scatter = [run_charts.weight_scatter(result, draws)]
        sections.append(Section("Are the components distinct?", guide, scatter))
    if result.strata:
        guide = "A stratum is one way to divide the observations' count among the components."
        grids = {"": tables.strata_table(result)}
        sections.append(Section("Strata", guide, [run_charts.strata_chart(result)], grids))
    if chains:
        guide = "Chains that agree overlap in one level band, with no drift and no long stalls."
        traces = run_charts.trace_charts(draws)
        if result.components:
            traces.append(run_charts.location_trace(result, draws))
        sections.append(Section("Traces", guide, traces, {"": tables.chains_table(chains)}))
    if any(chain.powers for chain in chains):
        guide = (
            "A ladder works when no rung's rate is near 0. Under an exchangeable prior every "
            "labelling is equally likely, so even visits show that it crosses between modes."
        )
        ladder = [run_charts.ladder_chart(chains), run_charts.labelling_chart(chains)]
        sections.append(Section("Tempering", guide, ladder))
    return sections
