"""Tables in JSON: lists of numbers, rows or records, objects of columns, and JSON Lines."""

import json
import re
from collections import Counter
from typing import Any

from mixcore.data.reading.cells import Cells, Column, Digits, as_text
from mixcore.data.reading.limits import check_cells, check_shape
from mixcore.data.reading.numerals import is_word
from mixcore.spec.errors import InputError
from mixcore.spec.tables import Reading, ReadLimits

_VISIBLE = re.compile(r"\S")


def read_json(text: bytes, reading: Reading, limits: ReadLimits) -> Cells:
    # Parsed JSON takes many times its size, so count its values first.
    check_cells(text.count(b",") + text.count(b"[") + text.count(b"{"), limits)
    columns = _columns(_parse(text.decode(), reading), reading, limits)
    lengths = {len(cells) for _, cells in columns}
    if len(lengths) > 1:
        raise InputError(
            "file",
            f"the JSON's lists have from {min(lengths):,} to {max(lengths):,} values; "
            "give columns of one length",
        )
    check_shape(max(lengths, default=0), len(columns), limits)
    return Cells(reading, [Column.of(name, cells) for name, cells in columns])


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError("file", f"a JSON object has the key {key[:80]!r} twice; keep one")
    return members


def _whole(digits: str) -> float | str:
    """A long id stays text until it is fitted, since a float would change its last digits."""
    return float(digits) if len(digits) < 16 else Digits(digits)


def _parse(text: str, reading: Reading) -> Any:
    decoder = json.JSONDecoder(parse_int=_whole, object_pairs_hook=_object)
    documents, position = [], 0
    try:
        while start := _VISIBLE.search(text, position):
            document, position = decoder.raw_decode(text, start.start())
            documents.append(document)
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        cure = "mend it" if reading.encoding == "utf-8" else "mend it, or set encoding"
        raise InputError("file", f"the JSON is not valid at {place}; {cure}") from None
    except RecursionError:
        raise InputError("file", "the JSON is nested too deeply to be a table") from None
    return documents[0] if len(documents) == 1 else documents


def _columns(document: Any, reading: Reading, limits: ReadLimits) -> list[tuple[str, list[Any]]]:
    if isinstance(document, list):
        return _from_rows(document, [], limits)
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    if isinstance(document.get("data"), dict) and not lists and "values" in document["data"]:
        return _columns({"values": document["data"]["values"]}, reading, limits)
    if "data" in lists and "columns" in lists:
        return _from_rows(lists["data"], lists["columns"], limits)
    if not lists and all(isinstance(value, dict) for value in document.values()):
        # pandas' default: each column maps the index to its cells.
        index = dict.fromkeys(key for column in document.values() for key in column)
        if all(key.isdigit() for key in document) and not all(key.isdigit() for key in index):
            return _from_rows(list(document.values()), [], limits)
        check_shape(len(index), len(document), limits)
        return [(name, [column.get(key) for key in index]) for name, column in document.items()]
    if others := [repr(key[:80]) for key in document if key not in lists]:
        reading.notes.append(f"Members that are not lists were left out: {', '.join(others[:20])}.")
    if len(lists) == 1:
        (rows,) = lists.values()
        if rows and isinstance(rows[0], list | dict):
            return _from_rows(rows, [], limits)
    return list(lists.items())


def _from_rows(
    rows: list[Any], names: list[Any], limits: ReadLimits
) -> list[tuple[str, list[Any]]]:
    if not rows or not isinstance(rows[0], list | dict):
        return [("", rows)]
    first = rows[0]
    for index, row in enumerate(rows):
        if type(row) is not type(first) or (isinstance(row, list) and len(row) != len(first)):
            raise InputError(
                "file", f"row {index + 1} of the JSON is not shaped like the first; mend it"
            )
    if isinstance(first, dict):
        keys = dict.fromkeys(key for row in rows for key in row)
        check_shape(len(rows), len(keys), limits)
        return [(key, [row.get(key) for row in rows]) for key in keys]
    if not names and all(isinstance(cell, str) and is_word(cell) for cell in first):
        names, rows = first, rows[1:]
    check_shape(len(rows), len(first), limits)
    labels = [as_text(name) for name in names] + [""] * len(first)
    return [(labels[index], [row[index] for row in rows]) for index in range(len(first))]
