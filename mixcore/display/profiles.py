"""A result's profile, laid out: briefly for a terminal, and at length for the report."""

from dataclasses import dataclass

from mixcore.display.contrasts import LONGEST_BAR
from mixcore.display.tables import Cell, Grid
from mixcore.display.wording import figure, modelled, percent
from mixcore.spec.result import ColumnProfile, ProfileLine, Result

BRIEF_CAPTION = "What tells the groups apart, with the share of each column that they explain:"
_BRIEF_COLUMNS, _BRIEF_GROUPS, _BRIEF_WIDTH, _LONGEST_NAME = 5, 12, 100, 24
# A column that the groups explain less of is not worth a place in the brief table.
_LEAST_EXPLAINED = 0.02
_MOST_COLUMNS, _MOST_LEVELS = 30, 6


@dataclass(frozen=True)
class GroupRow:
    column: ColumnProfile
    first: bool
    """Whether it is the first row of its column."""
    label: str
    cells: list[Cell]
    bars: list[float]
    """How far each group's figure is from the overall one, from -1 to 1."""


def _contrasting(result: Result) -> list[ColumnProfile]:
    """The profile, unless there is one group, or the components already say all that it would."""
    profile = result.profile or []
    adds = len(modelled(result)) > 1 or not all(column.fitted for column in profile)
    return profile if adds and len(result.groups or []) > 1 else []


def group_labels(result: Result) -> list[str]:
    """Each group's number, with its kind if it is noise or a point mass."""
    kinds = ((result.components or [])[group.components[0]].kind for group in result.groups or [])
    return [str(at) if kind == "regular" else f"{at} ({kind})" for at, kind in enumerate(kinds)]


def group_weights(result: Result) -> list[float]:
    return [mean for group in result.groups or [] if isinstance(mean := group.weight.mean, float)]


def _shown_lines(column: ColumnProfile) -> list[ProfileLine]:
    """Codes are shown by their shares if most groups have a usual one, and else by their mean."""
    first, *shares = column.lines
    if first.level is not None or not shares:
        return column.lines
    tops = [max(own or 0 for own in each) for each in zip(*(n.mean for n in shares), strict=True)]
    return shares if sum(top > 0.5 for top in tops) > len(tops) / 2 else [first]


def _figure(line: ProfileLine, value: float, group: int) -> str:
    if line.level is not None:
        return f"{value:.0%}"
    width = (line.upper[group] or 0) - (line.lower[group] or 0)
    # As many digits as tell the groups apart, or the ends of the interval.
    scale = min(line.sd, 5 * width) if width > 1e-6 * line.sd else 0
    return figure(value * (abs(value) > max(scale / 100, 1e-6 * line.sd)), scale)


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else name[: _LONGEST_NAME - 3] + "..."


def _brief_cell(lines: list[ProfileLine], group: int) -> str:
    """A group's mean, or its commonest level."""
    line = max(lines, key=lambda line: line.mean[group] or 0)
    if (value := line.mean[group]) is None:
        return ""
    level = line.level and _shortened(line.level)
    named = f" at {level}" if level and level.lstrip("-").isdigit() else f" {level}" * bool(level)
    return _figure(line, value, group) + named


def brief_table(result: Result) -> Grid | None:
    """The heaviest groups by the few most telling columns, with the best that was not fitted."""
    telling = [each for each in _contrasting(result) if each.explained >= _LEAST_EXPLAINED]
    if not telling:
        return None
    labels, weights = group_labels(result), group_weights(result)
    groups = sorted(sorted(range(len(weights)), key=lambda at: -weights[at])[:_BRIEF_GROUPS])
    lead = [["group", *(labels[at] for at in groups)]]
    lead.append(["weight", *(percent(weights[at]) for at in groups)])
    unfitted = [at for at, each in enumerate(telling) if not each.fitted][:1]
    chosen: dict[int, list[str]] = {}
    for at in list(dict.fromkeys([0, *unfitted, *range(len(telling))]))[:_BRIEF_COLUMNS]:
        column, lines = telling[at], _shown_lines(telling[at])
        texts = [f"{_shortened(column.column)} ({column.explained:.0%})"]
        texts += [_brief_cell(lines, group) for group in groups]
        if sum(max(map(len, own)) + 3 for own in (*lead, *chosen.values(), texts)) > _BRIEF_WIDTH:
            break
        chosen[at] = texts
    header, *rows = zip(*lead, *(chosen[at] for at in sorted(chosen)), strict=True)
    return Grid.of(list(header), rows)


def report_rows(result: Result) -> list[GroupRow]:
    """The most telling columns, each with the levels whose shares differ most."""
    rows, weights = [], group_weights(result)

    def contrast(line: ProfileLine) -> float:
        pairs = zip(weights, line.mean, strict=True)
        return sum(weight * (own - line.overall) ** 2 for weight, own in pairs if own is not None)

    for column in _contrasting(result)[:_MOST_COLUMNS]:
        lines = _shown_lines(column)
        kept = sorted(range(len(lines)), key=lambda at: -contrast(lines[at]))[:_MOST_LEVELS]
        for at in sorted(kept):
            line = lines[at]
            cells = [_report_cell(line, group) for group in range(len(weights))]
            gaps = (0.0 if own is None else own - line.overall for own in line.mean)
            bars = [max(min(gap / (line.sd or 1) / LONGEST_BAR, 1), -1) for gap in gaps]
            rows.append(GroupRow(column, at == min(kept), line.level or "mean", cells, bars))
    return rows


def _report_cell(line: ProfileLine, group: int) -> Cell:
    figures = (own[group] for own in (line.mean, line.lower, line.upper))
    if not (texts := [_figure(line, value, group) for value in figures if value is not None]):
        return Cell("")
    mean, lower, upper = texts
    return Cell(mean, f"{lower.removesuffix('%')} to {upper}" * (lower != upper))
