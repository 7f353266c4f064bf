"""From the cells that any format gives to a table of numbers."""

import re
import reprlib

import numpy as np

from mixcore.data.arrays import default_names
from mixcore.data.columns import name_cell
from mixcore.data.levels import MISSING_LEVELS, Labels
from mixcore.data.reading.categories import kept_text
from mixcore.data.reading.cells import Cells, Column, as_text, filled_columns
from mixcore.data.reading.limits import check_shape
from mixcore.data.reading.numerals import Numerals, choose_marks, is_number
from mixcore.data.reading.units import is_unit, split_quantity, take_units
from mixcore.data.spellings import LONGEST_NAME, MISSING_WORDS, tidied
from mixcore.data.table import Table
from mixcore.spec.base import Floats, Ints
from mixcore.spec.errors import InputError
from mixcore.spec.tables import ColumnInfo, DecimalMark, Reading, ReadLimits, ReadOptions

_UNNAMED_INDEX = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|level_0")
_NAMED_INDEX = re.compile(r"(?i)#|id|index|idx|n[or]\.?|obs|row[ _.]?(names?|id|number)?")
_NUMBER_WITH_UNIT = r"^[<>~(]?\s*[-+]?[0-9][0-9.,]*\s?[^0-9\s]{0,5}$"


def to_table(cells: Cells, options: ReadOptions, limits: ReadLimits) -> Table:
    reading = cells.reading
    columns, lines = filled_columns(cells)
    _refuse_no_rows(columns)
    names = _distinct_names(columns, reading)
    written = dict(zip(names, columns, strict=True))
    columns = [_without_unit(name, column, reading) for name, column in written.items()]
    numerals = {
        name: Numerals.of(column.text)
        for name, column in zip(names, columns, strict=True)
        if column.text is not None and _may_hold_numbers(column)
    }
    marks = (
        dict.fromkeys(numerals, options.decimal)
        if options.decimal
        else choose_marks(numerals, reading)
    )
    numbers: dict[str, Floats] = {}
    labels: dict[str, Labels] = {}
    texts: dict[str, Labels] = {}
    for name, column in zip(names, columns, strict=True):
        info, values = _read_column(name, column, numerals.get(name), marks.get(name, "."), lines)
        reading.columns.append(info)
        worded = bool(
            values is None
            or info.problem
            or (name in numerals and _has_answers(numerals[name], column))
        )
        levels, keys = kept_text(written[name], column, info, values, worded, reading)
        labels |= {name: levels.in_order_of(column.declared)} if levels else {}
        texts |= {name: keys} if keys else {}
        if values is not None:
            numbers[name] = values
            if name in numerals:
                _note_spelling(name, numerals[name], marks[name], reading)
    clocks = {name: own.clock for name, own in written.items() if own.clock}
    numbers |= {name: clock.amounts for name, clock in clocks.items()}
    rows = len(next(iter(numbers.values()), next((own.codes for own in labels.values()), ())))
    # Text whose values hardly repeat is more likely a file that was misread than a survey.
    repeats = any(2 * len(own.levels) <= rows for own in labels.values())
    if not (numbers or repeats or (labels and reading.format == "parquet")):
        fault = "no column of numbers was found; check it, or set delimiter, decimal or skip_rows"
        raise InputError("file", next((c.problem for c in reading.columns if c.problem), fault))
    reading.rows = rows
    check_shape(reading.rows, len(numbers | labels), limits)
    _mark_row_names(columns[0], numbers, repeats, reading)
    _mark_indexes(columns, {n: own for n, own in numbers.items() if n not in clocks}, reading)
    unfitted = [info for info in reading.columns if info.kind in ("text", "empty")]
    reading.notes += [f"Not fitted: {info.problem}." for info in unfitted if info.problem][:20]
    bounds = {name: numerals[name].sides for name in numerals if name in numbers}
    sides = {name: each.to_numpy() for name, each in bounds.items() if each is not None}
    times = [name for name, clock in clocks.items() if clock.is_time]
    return Table(reading, numbers, lines, sides, labels, texts, times=times)


def _refuse_no_rows(columns: list[Column]) -> None:
    parts = [part for own in columns for part in (own.numbers, own.text, own.labels)]
    if not columns:
        raise InputError("file", "it is empty; give a table with at least one row")
    if {len(part) for part in parts if part is not None} == {0}:
        names = reprlib.repr([column.name for column in columns])
        raise InputError("file", f"it has the header {names} and no rows; give at least one row")


def _has_answers(numerals: Numerals, column: Column) -> bool:
    """Whether some cells that are no plain numbers, such as ">3" or "none", may be levels."""
    assert column.text is not None
    if numerals.cells.null_count() == column.text.null_count():
        return numerals.sides is not None
    blanks = column.text.filter(numerals.cells.is_null()).drop_nulls().str.strip_chars()
    return numerals.sides is not None or not blanks.is_in(MISSING_LEVELS).all()


def _distinct_names(columns: list[Column], reading: Reading) -> list[str]:
    names: dict[str, None] = {}
    for column, default in zip(columns, default_names(len(columns)), strict=True):
        wanted = name = tidied(as_text(column.name))[:LONGEST_NAME] or default
        copy = 1
        while name in names:
            copy += 1
            name = f"{wanted}_{copy}"
        if name != wanted:
            reading.notes.append(f"A repeated column name, {wanted!r}, was changed to {name!r}.")
        names[name] = None
    return list(names)


def _without_unit(name: str, column: Column, reading: Reading) -> Column:
    """A column without its unit, if all its cells have the same one, as in "12.5 m"."""
    if column.text is None or (column.numbers is not None and column.numbers.count()):
        return column
    if not any(map(split_quantity, column.text.drop_nulls().head(100))):
        return column
    missing = column.text.str.strip_chars().str.to_lowercase().is_in(MISSING_WORDS)
    numbers, units = take_units(column.text.set(missing.fill_null(True), None))
    if len(units) == 1 and (numbers.count() > 1 or is_unit(units[0])):
        reading.notes.append(f"In column {name!r}, the unit {units[0]!r} was ignored.")
        return Column(column.name, text=numbers)
    if len(units) > 1 and all(map(is_unit, units)):
        return Column(column.name, problem=f"mixes {' and '.join(units)}; put it in one unit")
    return column


def _may_hold_numbers(column: Column) -> bool:
    """Judged from a sample of cells, which spares parsing a long column of words."""
    assert column.text is not None
    if column.numbers is not None and column.numbers.count():
        return True
    written = column.text.drop_nulls()
    sample = written.gather_every(len(written) // 1000 + 1)
    return len(written) <= 1000 or any(map(is_number, sample)) or sample.n_unique() < 3


def _read_column(
    name: str, column: Column, numerals: Numerals | None, mark: DecimalMark, lines: Ints | None
) -> tuple[ColumnInfo, Floats | None]:
    values, problem = column.numbers, None
    if numerals is not None:
        parsed = numerals.values(mark)
        unreadable = parsed.is_null() & numerals.cells.is_not_null()
        values = parsed if values is None else values.fill_null(parsed)
        if unreadable.any():
            # Numbers with a few faults must not pass for text, or a fit would quietly omit them.
            words = numerals.cells.filter(unreadable)
            nearly = int(words.str.contains(_NUMBER_WITH_UNIT).sum())
            if not values.count() or values.count() + nearly < len(words) - nearly:
                return ColumnInfo(name=name, kind="text"), None
            row = unreadable.arg_true()[0]
            problem = (
                f"{name_cell(row, name, lines)} holds {reprlib.repr(words[0])}, which is not a "
                f'number with the decimal mark "{mark}"; mend or empty the cell'
            )
        elif len(numerals.signs) > 1:
            signs = " and ".join(sorted(numerals.signs))
            problem = f"column {name!r} mixes {signs}; put it in one unit"
    elif values is None or column.text is not None:
        problem = column.problem and f"column {name!r} {column.problem}"
        return ColumnInfo(name=name, kind="text", problem=problem), None
    numbers = values.to_numpy()
    missing = int(np.isnan(numbers).sum())
    if missing == len(numbers):
        return ColumnInfo(name=name, kind="empty", missing=missing), None
    return ColumnInfo(name=name, kind="number", missing=missing, problem=problem), numbers


def _note_spelling(name: str, numerals: Numerals, mark: DecimalMark, reading: Reading) -> None:
    if reading.decimal != ",":
        reading.decimal = mark
    if numerals.sides is not None:
        count = int((numerals.sides != 0).sum())
        reading.notes.append(
            f"In column {name!r}, cells with < or > are read as censored: {count:,}."
        )
    for sign in sorted(numerals.signs):
        reading.notes.append(f"In column {name!r}, the {sign} sign was ignored.")


def _mark_row_names(
    first: Column, numbers: dict[str, Floats], has_categories: bool, reading: Reading
) -> None:
    """Set aside a first column with no name whose cells all differ, as R writes its row names."""
    info, cells = reading.columns[0], first.numbers if first.text is None else first.text
    if first.name.strip() or not reading.header or cells is None:
        return
    if (has_categories or numbers.keys() - {info.name}) and cells.n_unique() == len(cells):
        info.kind = "index"
        reading.notes.append(
            f"The unnamed first column, {info.name!r}, was taken for an index of the rows."
        )


def _mark_indexes(columns: list[Column], numbers: dict[str, Floats], reading: Reading) -> None:
    """Set aside the columns that only number the rows, as long as another is left to fit."""
    left = sum(info.kind == "number" and info.name in numbers for info in reading.columns)
    for position, (column, info) in enumerate(zip(columns, reading.columns, strict=True)):
        if info.kind != "number" or left == 1:
            continue
        values, label = numbers[info.name], column.name.strip()
        start = values[:1000]
        if not np.isfinite(start).all() or (start != np.floor(start)).any():
            continue
        counting = len(values) > 2 and start[0] in (0, 1) and bool((np.diff(start) == 1).all())
        unnamed = _UNNAMED_INDEX.fullmatch(label) and (label or (position == 0 and reading.header))
        named = _NAMED_INDEX.fullmatch(label) and len(np.unique(start)) == len(start)
        if unnamed or named or (counting and label == "X"):
            info.kind, left = "index", left - 1
            reading.notes.append(
                f"Column {info.name!r} was taken for an index; name it in columns to fit it."
            )
