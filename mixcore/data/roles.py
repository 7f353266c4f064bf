"""The part that each of a table's columns plays in a request."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mixcore.data.choice import Form, Offered, Setting, as_named, choose
from mixcore.data.columns import Roles, find_column, numeric_choices
from mixcore.data.intervals import named_pairs, with_bounds
from mixcore.data.kinds import are_few
from mixcore.data.levels import Coding, by_name, too_many_levels
from mixcore.data.observations import Choice
from mixcore.data.spellings import listed
from mixcore.data.unmodelled import AMOUNTS, are_names, row_counts
from mixcore.spec.base import Array
from mixcore.spec.errors import InputError, refuse_all
from mixcore.spec.tables import ColumnInfo

if TYPE_CHECKING:
    from mixcore.data.table import Table


def find_roles(
    table: "Table", choices: Mapping[str, Any], coding: Coding, besides: str | None
) -> Roles:
    finder = _Finder(table)

    def one(option: str) -> str | None:
        name = choices.get(option)
        return finder.numeric(name, f"data.{option}") if isinstance(name, str) else None

    def several(option: str) -> list[tuple[str, str]]:
        return [(name, f"data.{option}[{at}]") for at, name in enumerate(choices.get(option) or [])]

    counts, doubts = one("count_column"), [finder.numeric(*own) for own in several("error_columns")]
    covariates = choices.get("covariates")
    if covariates is not None and not are_names(covariates) and table.source == "data.dataset":
        raise InputError("data.covariates", "with a file or a data set, name their columns")
    given = [finder.any(*own) for own in several("covariates")] if are_names(covariates) else []
    amounts = {role: name for role in AMOUNTS if (name := one(role))}
    pairs = {
        name: [finder.numeric(end, "data.intervals") for end in ends]
        for name, ends in named_pairs(choices.get("intervals", False)).items()
    }
    excluded = [finder.name(name, "data.exclude") for name in choices.get("exclude") or []]
    fields = {
        (name if name in pairs else finder.name(name, field)): field
        for name, field in several("columns")
    }
    finder.refuse_unusable()
    if len(fields) < len(choices.get("columns") or []):
        raise _named_twice([finder.name(name, "") for name in choices["columns"]])
    coding, intervals = coding.with_bounds(pairs), pairs or bool(choices.get("intervals"))
    setting = setting_of({**choices, "intervals": intervals})
    rows, by_levels = (
        _counted_rows(table, counts, choices.get("counts")),
        coding.family in ("auto", "categorical"),
    )
    if choices.get("columns") is None:
        others = {*doubts, *given, *amounts.values(), *excluded, counts, besides}
        free = [
            own
            for own in table.reading.columns
            if own.name not in others
            and (own.kind != "index" or by_name(coding.families, own.name))
        ]
        # Where the request counts on a column's numbers, a word among them is a fault.
        lenient = by_levels or (coding.family is None and len(free) > 1)
        choice = choose([_offered(table, own, rows, lenient) for own in free], coding, setting)
    else:
        names = with_bounds(list(fields), pairs)
        offered = [_offered(table, finder.columns[name], rows, by_levels) for name in names]
        choice = as_named(offered, coding, setting, choices.get("optional") or ())
    if not (chosen := with_bounds(choice.columns, pairs)):
        raise _nothing_to_fit(table, choice)
    coding = coding.with_families(choice.families)
    for name in chosen:
        finder.check(name, fields.get(name, "data.columns"), coding.applies(name), fitted=True)
    finder.refuse_unusable()
    roles = Roles(chosen, given, amounts, doubts, counts, intervals, choice, finder.problems)
    widths = sorted(roles.error_widths(coding))
    if choices.get("error_columns") is not None and len(doubts) not in widths:
        raise InputError(
            "data.error_columns",
            f"name {' or '.join(map(str, widths))}: one for each of [{listed(chosen)}]"
            f"{' or for each continuous one' * (len(widths) > 1)}, in that order",
        )
    if len(set(roles.used)) < len(roles.used):
        raise _named_twice(roles.used)
    return roles


def setting_of(choices: Mapping[str, Any]) -> Setting:
    covariates, errors = choices.get("covariates"), choices.get("errors")
    given = len(covariates or ()) if are_names(covariates) else covariates is not None
    return Setting(
        choices.get("intervals", False),
        choices.get("error_columns") if errors is None else errors,
        given + sum(choices.get(role) is not None for role in AMOUNTS),
    )


def _nothing_to_fit(table: "Table", choice: Choice) -> InputError:
    reasons = {own.reason for own in choice.left_out}
    if reasons and reasons <= {"names", "empty"}:
        names = listed([own.column for own in choice.left_out])
        fault = f"there are no numbers to fit, and no categories that repeat, in {names}"
        return InputError("data.columns", fault)
    return InputError("data.columns", f"name a column to fit; {numeric_choices(table.reading)}")


def _named_twice(names: list[str]) -> InputError:
    repeated = next(name for name in names if names.count(name) > 1)
    return InputError("data.columns", f"column {repeated!r} is named twice; name it once")


def _counted_rows(table: "Table", column: str | None, counts: Any) -> Array | slice:
    """The rows that were observed at all, by a column of counts or by the counts themselves."""
    numbers = table.numbers.get(column) if column else row_counts(counts, table.rows)
    return slice(None) if numbers is None or numbers.all() or not numbers.any() else numbers != 0


def _offered(table: "Table", column: ColumnInfo, rows: Array | slice, lenient: bool) -> Offered:
    """If `lenient`, numbers and words that make only a few levels are taken for levels."""
    numbers, labels = table.numbers.get(column.name), table.labels.get(column.name)
    sides = table.sides.get(column.name)
    form: Form
    if numbers is None:
        form = "empty" if column.kind == "empty" else "text"
    elif column.kind == "text":
        form = "time" if column.name in table.times else "duration"
    elif column.problem or sides is not None:
        # Such as "4", "6", "rotary"; or "<50" and ">=50", which are no more than two levels.
        halves = sides is not None and sides.all() and np.ptp(numbers) == 0 < np.ptp(sides)
        few = labels is not None and are_few(2 * len(labels.levels), table.rows)
        form = "faulty" if column.problem else "censored"
        form = "mixed" if lenient and few and (column.problem or halves) else form
    else:
        form = "numbers"
    return Offered(
        column.name,
        form,
        None if numbers is None else numbers[rows],
        labels and labels._replace(codes=labels.codes[rows]),
    )


class _Finder:
    """Finds columns by name, and gathers all that is wrong with them."""

    def __init__(self, table: "Table") -> None:
        self._table = table
        self.columns = {column.name: column for column in table.reading.columns}
        self.problems: list[InputError] = []
        self._usable = True
        """Whether the columns have cells that can be checked for further faults."""

    def refuse_unusable(self) -> None:
        refuse_all([] if self._usable else self.problems)

    def name(self, name: str, field: str) -> str:
        try:
            return (
                name if name in self.columns else find_column(self._table.reading, name, field).name
            )
        except InputError as error:
            self._note(error)
            return name

    def numeric(self, name: str, field: str) -> str:
        self.check(name := self.name(name, field), field, False)
        return name

    def any(self, name: str, field: str) -> str:
        """A column of numbers, or else of levels."""
        name, table = self.name(name, field), self._table
        self.check(name, field, name in table.labels and name not in table.numbers)
        return name

    def check(self, name: str, field: str, categorical: bool, fitted: bool = False) -> None:
        table, column = self._table, self.columns.get(name)
        if column is None:
            return
        if categorical and column.kind != "empty" and (name in table.labels or not column.problem):
            if name not in table.labels and name not in table.numbers:
                table.check_text_kept(name, field)
                self._note(too_many_levels(name, field))
        elif column.problem:
            cures = ", or leave that column out" * fitted
            cures += ", or give it the family categorical" * (fitted and name in table.labels)
            self._note(InputError(field, column.problem + cures), name in table.numbers)
        elif not table.has_numbers(name):
            choices = numeric_choices(table.reading)
            self._note(InputError(field, f"column {name!r} holds no numbers; {choices}"))

    def _note(self, error: InputError, usable: bool = False) -> None:
        self.problems.append(error)
        self._usable &= usable
