"""What a result says of its data: the columns left out, the gaps, and doubtful columns."""

from collections.abc import Iterator, Sequence

import numpy as np

from mixcore.data.kinds import other_than_measured
from mixcore.data.observations import Observations, Record
from mixcore.data.spellings import listed, look_alike_note
from mixcore.spec.model import LeftOut, ModelSpec
from mixcore.spec.result import MISSING_NOTE, UNFITTED_NOTE, Result

_REASONS = {
    "id": "ids",
    "year": "years",
    "date": "dates",
    "label": "labels",
    "constant": "constant",
    "empty": "empty",
    "sparse": "nearly empty",
    "text": "text",
    "mixed": "words among numbers",
    "names": "names, dates or other free text",
    "clock": "durations or times of day",
}
_CURES = {
    "To fit one, name it in columns.": {
        "id",
        "year",
        "date",
        "label",
        "sparse",
        "determined",
        "text",
        "clock",
    },
    'To fit the categories too, set family to "auto".': {"label", "text", "mixed"},
    "To fit numbers that have words among them, mend or empty those cells.": {"mixed"},
}
"""Each remedy, and the reasons that it is for."""


def with_data_notes(result: Result, observations: Observations) -> Result:
    origin = result.provenance
    left_out = origin.model.left_out or []
    notes = [*_unfitted_note(left_out), *_missing_note(observations)]
    reasons = {own.column: own.reason for own in left_out}
    data = origin.data.model_copy(update={"left_out": reasons or None})
    warnings = [*_warnings(observations, origin.model), *result.diagnostics.warnings]
    return result.model_copy(
        update={
            "provenance": origin.model_copy(update={"data": data, "notes": notes + origin.notes}),
            "diagnostics": result.diagnostics.model_copy(update={"warnings": warnings}),
        }
    )


def _unfitted_note(left_out: Sequence[LeftOut]) -> Iterator[str]:
    by_reason: dict[str, list[str]] = {}
    for own in left_out:
        why = f"determined by {listed(own.sources)}" if own.sources else own.reason
        by_reason.setdefault(_REASONS.get(why, why), []).append(own.column)
    if not by_reason:
        return
    parts = [f"{listed(names)} ({why})" for why, names in by_reason.items()]
    reasons = {own.reason for own in left_out}
    cure = "".join(f" {text}" for text, own in _CURES.items() if own & reasons)
    yield f"{UNFITTED_NOTE} {'; '.join(parts[:20])}{'; and more' * (len(parts) > 20)}.{cure}"


def _missing_note(observations: Observations) -> Iterator[str]:
    if observations.detail is None and not observations.levels:
        return
    names = observations.columns
    record = Record.of(observations.records, len(names))
    coded = np.array([name in (observations.levels or {}) for name in names])
    gaps = (np.isinf(record.lower) & np.isinf(record.upper)) | (coded & (record.values < 0))
    counts = np.ones(len(gaps), int) if observations.counts is None else observations.counts
    if not (cells := int(counts @ gaps.sum(axis=1))):
        return
    rows = int(counts @ gaps.any(axis=1))
    empty = int(counts @ gaps[:, : len(names) - (observations.covariates or 0)].all(axis=1))
    yield (
        f"{MISSING_NOTE} {cells:,}, in {rows:,} of {observations.size:,} rows"
        + f", of which {empty:,} ha{'s' if empty == 1 else 've'} no value at all" * bool(empty)
        + '. To leave those rows out, set missing to "drop".'
    )


def _warnings(observations: Observations, model: ModelSpec) -> Iterator[str]:
    """On levels that look alike, and on fitted columns that are no measurements."""
    for name, levels in (observations.levels or {}).items():
        if note := look_alike_note(name, levels, "levels"):
            yield note
    names = observations.columns
    modelled = 1 if model.family == "regression" else len(names) - len(model.roles or {})
    # Alone, a column was chosen on purpose, and so was one with a family for codes or angles.
    doubted: dict[str, list[str]] = {}
    for name, values in zip(
        names[: modelled * (modelled > 1)], observations.values.T, strict=False
    ):
        family = (model.families or {}).get(name, model.family)
        if family not in ("categorical", "von_mises") and (
            kind := other_than_measured(name, values, modelled)
        ):
            doubted.setdefault(kind, []).append(name)
    for kind, (first, *others) in doubted.items():
        yield (
            f"Column {first!r} looks like {_REASONS[kind]}, not a measurement, and may split "
            "clusters. Unless you meant to fit it, leave that column out."
            + f" The same goes for {listed(others)}."
            * bool(others)
        )
