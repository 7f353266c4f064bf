"""Numbers and verdicts in words that people can read."""

import math
import unicodedata
from bisect import bisect
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import accumulate
from typing import Literal

from mixcore.spec.jobs import Job, JobData
from mixcore.spec.lists import in_brief
from mixcore.spec.model import MAX_COLUMNS, ModelSpec, Role
from mixcore.spec.result import (
    MISSING_NOTE,
    SUGGESTION,
    TIES,
    UNFITTED_NOTE,
    DataSummary,
    Evidence,
    Result,
)
from mixcore.summaries.telling import telling_columns

# A wide fit's table of components has about so many rows, but at least this many for each.
_WIDE_ROWS, _LEAST_TABLED = 40, 3
# An error of 3 in a log evidence is a factor of 20 in the odds, and is itself unreliable.
_LARGEST_EVIDENCE_ERROR = 3.0
_PROPER_NAMES = {
    "poisson": "Poisson",
    "pareto": "Pareto",
    "student_t": "Student t",
    "von_mises": "von Mises",
}
_HIDDEN = {
    "missing": "missing",
    "censored": "censored",
    "interval": "in intervals",
    "error": "with errors",
}


def figure(value: float, uncertainty: float = 0.0) -> str:
    """A number with as many digits as its uncertainty bears out, and at least two."""
    if value == 0 or not math.isfinite(value):
        return f"{value:g}"
    size = math.floor(math.log10(abs(value)))
    if not 0 < uncertainty < math.inf:
        return f"{value:,.6g}"
    digits = min(max(size - math.floor(math.log10(uncertainty)) + 2, 2), 15)
    if size < -4 or size >= max(digits, 7):
        return f"{value:.{digits - 1}e}"
    return f"{value:,.{max(digits - 1 - size, 0)}f}"


def with_error(value: float, error: float) -> str:
    decimals = min(max(1 - math.floor(math.log10(error)), 0), 4) if error else 4
    doubt = f" ± {error:,.{decimals}f}" if error >= 5e-5 else ""
    return f"{value:,.{decimals}f}{doubt}"


def is_measured(evidence: Evidence) -> bool:
    return evidence.se <= _LARGEST_EVIDENCE_ERROR


def log_evidence(evidence: Evidence) -> str:
    if not is_measured(evidence):
        return "could not be measured"
    return with_error(evidence.value, evidence.se)


def percent(share: float) -> str:
    if share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.0%}" if 0.1 <= share < 0.99 or share == 1 else f"{share:.1%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + ("" if count == 1 else "s")


def moment(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M}"


def printable(text: str) -> str:
    """Users' text with its control characters spelt out, so that it cannot steer a terminal."""
    return "".join(
        ascii(sign)[1:-1] if unicodedata.category(sign) in ("Cc", "Cf", "Cs") else sign
        for sign in text
    )


def _family(model: ModelSpec) -> str:
    name = model.family or "mixed-column"
    return _PROPER_NAMES.get(name, name.replace("_", " "))


def roles(result: Result) -> dict[str, Role]:
    """The columns that are not modelled. A plain regression's model does not list its own."""
    model, columns = result.provenance.model, result.provenance.data.columns
    return model.roles or dict.fromkeys(columns[1:] * (model.family == "regression"), "covariate")


def modelled(result: Result) -> list[str]:
    others = roles(result)
    return [name for name in result.provenance.data.columns if name not in others]


def is_wide(result: Result) -> bool:
    return len(modelled(result)) > MAX_COLUMNS


def shown_columns(result: Result) -> list[str]:
    return telling_columns(modelled(result), result.profile)


def tabled_columns(result: Result) -> list[str]:
    """Those in a table of components. It has a row for each in each component."""
    most = max(_WIDE_ROWS // len(result.components or [None]), _LEAST_TABLED)
    return shown_columns(result)[: most if is_wide(result) else None]


def component_label(result: Result, index: int) -> str:
    return "noise" if (result.components or [])[index].kind == "noise" else f"component {index}"


def data_notes(result: Result) -> list[str]:
    starts = (UNFITTED_NOTE, MISSING_NOTE, TIES)
    return [note for note in result.provenance.notes if note.startswith(starts)]


def suggestions(result: Result) -> list[str]:
    return [note for note in result.provenance.notes if note.startswith(SUGGESTION)]


def asked_for(job: Job) -> str:
    model, data = job.request.model, job.request.data
    # Each subset chooses its own family, if the request names none.
    family = "" if data.by and not (model.family or model.families) else f"{_family(model)} "
    each = f" for each of {counted(data.groups, 'value')} of {data.by}" if data.groups else ""
    if isinstance(model.components, int):
        return counted(model.components, f"{family}component") + each
    return f"{'infinite ' if model.components == 'infinite' else ''}{family}mixture{each}"


def headline(result: Result) -> str:
    family = _family(result.provenance.model)
    # An infinite mixture's components are its main groups, and each may hold several clusters.
    point_masses = sum(component.kind == "point" for component in result.components or [])
    others = point_masses + bool(noise := result.provenance.model.noise)
    count = len(result.components or []) - others
    beside = f" and {counted(point_masses, 'point')}" * (point_masses > 0) + " and noise" * bool(
        noise
    )
    if result.clusters:
        groups = len(result.groups or []) - others if joins(result) else count
        return f"{counted(groups, 'main group')}{beside} in an infinite {family} mixture"
    components = counted(count, f"{family} component") + beside
    if not leads_with_groups(result):
        return components
    about = "about " * only_groups_converged(result)
    return f"{counted(len(result.groups or []), 'group')}, made of {about}{components}"


def joins(result: Result) -> bool:
    """Whether some group has several components."""
    return any(len(group.components) > 1 for group in result.groups or [])


def only_groups_converged(result: Result) -> bool:
    return result.diagnostics.converged and not result.diagnostics.components_converged


def leads_with_groups(result: Result) -> bool:
    """Whether groups come before components. They never do if the user gave the number."""
    inferred = bool(result.comparison or result.clusters)
    return only_groups_converged(result) or (inferred and joins(result))


def grouping(result: Result) -> str:
    groups = counted(len(result.groups or []), "group")
    return f"Joined where they make one hump and share their rows, the components make {groups}."


def estimates_caption(result: Result) -> str:
    summaries = (each for part in result.components or [] for each in part.summaries().values())
    medians = " A * marks a median, where the mean is infinite or rests on a few draws."
    model = result.provenance.model
    parts = [
        "Posterior means, with 95% intervals.",
        medians * any(each.is_median for each in summaries),
        *(
            f" Counts are for one unit of {name}."
            for name, role in roles(result).items()
            if role == "exposure"
        ),
        " A point share is the part of a component with just that value; the column's other"
        " parameters describe the rest." * bool(model.column_points),
        _selection(result) * is_wide(result),
    ]
    return "".join(parts)


def _selection(result: Result) -> str:
    shown = len(tabled_columns(result))
    which = f"{shown} most telling" if len(result.groups or []) > 1 else f"first {shown}"
    return (
        f" These are the {which} columns; the other {len(modelled(result)) - shown:,} are in the "
        "result's components and profile."
    )


def which_matter(result: Result) -> str | None:
    """How many of a wide table's columns tell its groups apart."""
    if not (is_wide(result) and result.profile and len(result.groups or []) > 1):
        return None
    fitted = [each for each in result.profile if each.fitted]
    names = [each.column for each in fitted if each.matters]
    count = f"{len(names):,} of the {len(fitted):,} columns"
    start = f"The groups' means differ by more than chance in {count}"
    return f"{start}: {in_brief(names)}." if 0 < len(names) < len(fitted) else f"{start}."


def _covariance(result: Result) -> str | None:
    model = result.provenance.model
    if model.covariance != "factor" or model.factors is None:
        return None
    if not model.factors:
        return "The covariance is diagonal, and all components share it but for its size."
    factors = counted(model.factors, "factor")
    if model.loadings == "own":
        return f"The covariance is {factors} of each component's own, plus a diagonal."
    return f"The covariance is {factors} shared by all components, plus a diagonal."


def _rounding(result: Result) -> str | None:
    steps, names = result.provenance.model.resolution, result.provenance.data.columns
    if not isinstance(steps, list) or not any(steps):
        return None
    if len(set(steps)) == 1:
        return f"The components describe the values before they were rounded to {steps[0]:.6g}."
    each = [f"{name} to {step:.6g}" for name, step in zip(names, steps, strict=True) if step]
    listed = in_brief(each, last=", ")
    return f"The components describe the values before they were rounded ({listed})."


def _skew(result: Result) -> str | None:
    names, columns = list(result.provenance.model.transforms or ()), result.provenance.data.columns
    where = f" in {in_brief(names)}" * (len(columns) > 1)
    sentence = f"The components are skewed{where}, by an asinh transform."
    return f"{sentence} All figures are in the data's units." if names else None


def _few_values(result: Result) -> str | None:
    names = list(result.provenance.model.discrete or ())
    return f"Each component has a share for each value of {in_brief(names)}." if names else None


def scales(result: Result) -> str | None:
    """How the components differ from plain normals for the values as recorded, if they do."""
    sentences = (_covariance(result), _skew(result), _few_values(result), _rounding(result))
    return " ".join(filter(None, sentences)) or None


def findings(result: Result) -> list[str]:
    return result.check.findings if result.check else []


def predictive_score(result: Result) -> str | None:
    elpd = result.check.elpd if result.check else None
    return f"Leave-one-out elpd: {with_error(elpd.value, elpd.se)}." if elpd else None


def subject(data: DataSummary | JobData) -> str:
    names = ", ".join(data.columns) if len(data.columns) <= 6 else f"{len(data.columns):,} columns"
    asides = [f"{counted(data.dropped, 'row')} dropped"] * (data.dropped > 0)
    hidden = data.hidden if isinstance(data, DataSummary) else None
    asides += [f"{counted(n, 'value')} {_HIDDEN[way]}" for way, n in (hidden or {}).items()]
    if repeats := isinstance(data, DataSummary) and data.repeats:
        asides.append(f"{counted(repeats, 'repeat')} not counted")
    aside = f" ({', '.join(asides)})" if asides else ""
    return f"{counted(data.observations, 'observation')} of {names}{aside}"


def how_many(result: Result) -> str | None:
    """How sure the number of components is, when it was not given."""
    if only_groups_converged(result):
        return None
    if result.clusters:
        chances = {int(key): value for key, value in result.clusters.probabilities.items()}
        counts = sorted(chances)
        totals = list(accumulate(chances[count] for count in counts))
        least, most = (counts[bisect(totals, share)] for share in (0.025, 0.975))
        return (
            f"Counting even the smallest, there are {result.clusters.mean:.1f} clusters on "
            f"average (95% interval {least} to {most})."
        )
    chances = {each.components: each.probability for each in result.comparison or []}
    if len(chances) < 2:
        return None
    ranked = sorted(chances, key=lambda count: -chances[count])[:4]
    shown = [count for count in ranked if chances[count] >= 0.01] or ranked
    listed = ", ".join(f"{count} ({percent(chances[count])})" for count in shown)
    model = result.provenance.model
    noun = "regular components" if model.points or model.noise else "components"
    return f"The likeliest {'number' if len(shown) == 1 else 'numbers'} of {noun}: {listed}."


@dataclass(frozen=True)
class Verdict:
    tone: Literal["good", "caution", "bad"]
    title: str
    measures: str


def verdict(result: Result) -> Verdict:
    checks = result.diagnostics
    parts = []
    if checks.rhat is not None:
        parts.append(f"R-hat {checks.rhat:.3f}")
    if checks.ess is not None:
        parts.append(f"{checks.ess:,.0f} effective draws")
    if checks.tail_index is not None:
        parts.append(f"tail index {checks.tail_index:.2f}")
    if result.check and result.check.passed:
        parts.append("no misfit found")
    measures = ", ".join(parts)
    misfit = bool(findings(result))
    if not checks.converged:
        also = ", and the model does not fit the data" * misfit
        return Verdict("bad", f"Not converged{also}: do not rely on these figures", measures)
    title = "Computed exactly" if result.provenance.method.name == "exact" else "Converged"
    partly = only_groups_converged(result)
    title += " in part" * partly
    advice = ": rely on the groups, not on single components or their number" * partly
    if misfit:
        return Verdict("bad", f"{title}, but the model does not fit the data", measures)
    if checks.warnings:
        title += f", with {counted(len(checks.warnings), 'warning')}"
    return Verdict("caution" if checks.warnings or partly else "good", title + advice, measures)
