"""What a column holds, judged from its name and its values."""

import re
from math import exp, lgamma, log

import numpy as np

from mixcore.data.levels import Labels
from mixcore.spec.base import Floats
from mixcore.spec.model import MAX_COLUMNS, FamilyName

BY_CHANCE = 0.001
"""How often a wide table may lose some column to a pattern that chance made."""
_SAMPLE_ROWS = 10_000

_QUANTITIES = {
    *("age", "weight", "wt", "mass", "height", "length", "width", "depth", "thickness", "size"),
    *("area", "volume", "distance", "speed", "pressure", "temperature", "temp", "dose", "rate"),
    *("price", "cost", "salary", "income", "amount", "score", "percent", "per", "duration"),
    *("years", "months", "weeks", "days", "hours", "minutes", "seconds", "elapsed"),
}
_TIMES = {"year", "yr", "date", "day", "time", "timestamp", "datetime"}
_DATES = {"date", "dt", "timestamp", "datetime"}
_CALENDAR = {"month": 12, "quarter": 4, "week": 53, "weekday": 7, "day": 366}
"""The highest number of each part of a date."""
_TIMELY = (*_TIMES, *_DATES, *_CALENDAR)
_IDS = {"id", "pid", "uid", "uuid", "seqno", "nr", "zip", "zipcode", "postcode", "phone", "serial"}
_UNITS = {
    *("subject", "patient", "participant", "respondent", "person", "customer", "user", "worker"),
    *("animal", "sample", "specimen", "plot", "block", "batch", "run", "replicate", "pair"),
    *("litter", "stratum", "site", "station", "center", "centre", "inst", "row", "record", "obs"),
}
"""What a study numbers. Alone or before one of `_NUMBERINGS`, each is the name of an id."""
_NUMBERINGS = {"id", "no", "num", "number", "index", "idx", "key", "code", "name", "names"}
_LABELS = {
    *("label", "class", "cluster", "group", "target", "category", "species", "type", "code"),
    *("sex", "gender", "race", "region", "status", "treatment", "treat", "trt", "diet", "arm"),
}
_COUNTS = {"count", "counts", "n", "num", "number", "visits", "cases", "events", "claims", "deaths"}
_WRITTEN_DATE = re.compile(r"\d{4}-\d\d(-\d\d.*)?|\d\d?[/.-]\d\d?[/.-]\d{2,4}( .*)?")

_MOST_LABELS = 50
# Each level costs every component a parameter, which needs some rows to estimate it.
_MOST_CATEGORIES, _ROWS_PER_CATEGORY = 20, 4
# Up to this many different numbers are steps on a scale, which no continuous family describes.
_MOST_STEPS, _HIGHEST_RATING = 7, 10
# Past this median or this largest value, a normal family serves whole numbers, and is quicker.
_MOST_TYPICAL_COUNT, _MOST_COUNT = 10, 60
# Poisson components explain this ratio of variance to mean. For more they would be multiplied.
_MOST_DISPERSION = 4.0


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()) or [""]


def _names_an_id(words: list[str]) -> bool:
    *before, last = words
    joined = any(last.removesuffix(end) in _UNITS for end in _NUMBERINGS if last.endswith(end))
    if not before:
        return last in _IDS | _UNITS | {"index", "idx", "key"} or joined
    return last in _IDS or (last in _NUMBERINGS and before[-1] in _UNITS | _IDS)


def _filled(values: Floats) -> Floats:
    """The first of a column's values that are not missing."""
    start = values[:_SAMPLE_ROWS]
    return values[~np.isnan(values)][:_SAMPLE_ROWS] if np.isnan(start).any() else start


def other_than_measured(name: str, values: Floats, among: int = 1) -> str | None:
    """What a column of numbers holds if it is no measurement: `year`, `date`, `id` or `label`.

    It is `among` so many columns. The more there are, the more of them meet a pattern by chance.
    """
    words, values = _words(name), _filled(values)
    if not len(values) or np.isinf(values).any() or words[-1] in _QUANTITIES or "per" in words:
        return None
    whole = bool((values == np.floor(values)).all())
    if whole and _names_an_id(words):
        return "id"
    # Of many columns of a few large counts, some lie in the range of years or of dates.
    datable = among <= len(values) or any(word.endswith(_TIMELY) for word in words)
    datable &= _QUANTITIES.isdisjoint(words)
    if datable and (kind := _part_of_calendar(words, values, whole)):
        return kind
    if not whole:
        return None
    if words[-1] in _LABELS:
        return "label" if len(np.unique(values)) <= _MOST_LABELS else "id"
    return _numbering(values, among)


def _part_of_calendar(words: list[str], values: Floats, whole: bool) -> str | None:
    """A telling name widens the ranges that count."""
    timely, last = not _TIMES.isdisjoint(words), words[-1]

    def within(low: float, high: float) -> bool:
        return bool(low <= values.min() and values.max() <= high)

    yearly = last.endswith(("year", "yr")) and len(words) == 1
    if (whole and within(1950, 2040)) or ((timely or yearly) and within(1500, 2200)):
        return "year" if whole or last != "time" else None
    if yearly and whole and within(0, 99):
        return "year"
    if last in _DATES and (whole or last != "dt"):
        return "date"
    if whole and len(words) <= 2 and last in _CALENDAR and within(1, _CALENDAR[last]):
        return "date" if len(words) == 1 or last in ("month", "quarter") else None
    # Spreadsheets count days from 1900: these are the years 2000 to 2039, and 1950 to 2099.
    if (whole and within(36_526, 51_135)) or ("date" in words and within(18_264, 73_050)):
        return "date"
    if whole and within(19_000_101, 21_001_231):
        month, day = values // 100 % 100, values % 100
        if ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all():
            return "date"
    # Seconds, or thousandths of them, from 1970 to the years 2000 to 2039.
    stamped = any(within(9.46e8 * 1e3**n, 2.21e9 * 1e3**n) for n in range(4))
    return "date" if stamped and (whole or timely) else None


def _numbering(values: Floats, among: int) -> str | None:
    """Whether whole numbers were handed out rather than observed, as their pattern shows."""
    if len(values) < 20:
        return None
    steps = np.diff(values)
    if (steps > 0).all() and np.mean(steps == 1) >= 0.9:
        return "id"
    distinct, sizes = np.unique(values, return_counts=True)
    if len(distinct) < 3 or distinct[0] != 1 or distinct[-1] != len(distinct):
        return None
    # Chance would not give 1, 2, 3 and so on the same number of rows each.
    balanced = sizes.min() == sizes.max() > 1
    if balanced and among > min(len(values), MAX_COLUMNS):
        in_order = (steps >= 0).all() or (values[len(sizes) :] == values[: -len(sizes)]).all()
        ways = lgamma(len(values) + 1) - len(sizes) * lgamma(sizes[0] + 1)
        balanced = in_order or among * exp(ways - len(values) * log(len(sizes))) < BY_CHANCE
    together = np.count_nonzero(steps) == len(distinct) - 1 >= _MOST_STEPS and sizes.max() > 1
    # Sorting keeps a measurement's values together too, but their sizes then change smoothly.
    logs = np.log(sizes)
    if balanced or (together and np.mean(np.square(np.diff(logs))) > 1.2 * logs.var()):
        return "id" if len(distinct) > _MOST_STEPS else "label"
    return None


def other_than_categories(name: str, labels: Labels | None) -> str | None:
    """What a column of text holds if not categories: `date`, `id`, or `names` of too many kinds."""
    words = _words(name)
    if labels is None:
        return "date" if words[-1] in _DATES else "names"
    if labels.levels and all(map(_WRITTEN_DATE.fullmatch, labels.levels)):
        return "date"
    sizes = np.bincount(labels.codes[labels.codes >= 0])
    if (count := int(np.count_nonzero(sizes))) > _MOST_STEPS and _names_an_id(words):
        return "id"
    return None if count <= 2 or are_few(count, int(sizes.sum())) else "names"


def are_few(levels: int, rows: int) -> bool:
    """Whether a column's different values are few enough to be taken for categories unasked."""
    return levels <= min(_MOST_CATEGORIES, rows / _ROWS_PER_CATEGORY)


def family_by_kind(name: str, values: Floats) -> FamilyName | None:
    """The family for a column of flags, ratings, codes or counts. None is for measurements."""
    words, values = _words(name), values[~np.isnan(values)]
    distinct, sizes = np.unique(values, return_counts=True)
    if not len(distinct) or not np.isfinite(distinct).all():
        return None
    few = are_few(len(distinct), len(values))
    natural = distinct[0] >= 0 and bool((distinct == np.floor(distinct)).all())
    if len(distinct) <= 2 or (few and other_than_measured(name, values) == "label"):
        return "categorical"
    quantity = not (_QUANTITIES | _TIMES | {"start", "stop"}).isdisjoint(words)
    counted = natural and not quantity and not _COUNTS.isdisjoint(words)
    if (
        natural
        and not quantity
        and len(distinct) > 5
        and distinct[0] <= 1
        and distinct[-1] <= _MOST_COUNT
    ):
        # A count thins out towards its largest value, where a rating stops at a well-used top.
        tail = distinct[-1] > _HIGHEST_RATING or sizes[-1] <= max(2, 0.02 * len(values))
        counted |= bool(tail and np.median(values) <= _MOST_TYPICAL_COUNT)
    if counted and distinct[0] <= _MOST_TYPICAL_COUNT:
        return (
            "poisson" if values.var() <= _MOST_DISPERSION * values.mean() else "negative_binomial"
        )
    rating = natural and distinct[-1] <= _HIGHEST_RATING
    return "categorical" if few and (rating or len(distinct) <= _MOST_STEPS) else None
