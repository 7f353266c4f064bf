"""Which other family to try, from what the values are and from how the fit is off."""

import numpy as np

from mixcore.model.blocks import Blocks
from mixcore.model.families.normals.defaults import moments
from mixcore.spec.base import Floats
from mixcore.spec.lists import in_brief
from mixcore.spec.model import MAX_COLUMNS
from mixcore.spec.result import SUGGESTION
from mixcore.summaries.checks.predictive import Misfit

# A column of whole numbers with no more values than this is more likely codes than counts.
_MOST_CODES = 5
_MOST_NAMED = 4
# A normal that is this many standard deviations from an end of the support hardly crosses it.
_CLEAR = 2.5
_WIDER = {"poisson": "negative_binomial", "exponential": "gamma", "gamma": "lognormal"}


def suggestions(
    blocks: Blocks, values: Floats, counts: Floats, misfits: list[Misfit], needless: bool
) -> list[str]:
    """Notes that suggest other families or options, each with its reason.

    `needless` says that some group is made of several components.
    """
    model, reasons = blocks.model, []
    if model.family == "normal":
        reasons += _by_support(
            values[:, 0], counts, bool(misfits) or needless, bool(model.transforms)
        )
    if model.family == "multivariate_normal" and not model.discrete:
        reasons += _by_columns(blocks.names, values)
    if model.family in _WIDER and (needless or any(each.excess > 0 for each in misfits)):
        reasons.append(f"{_WIDER[model.family]} allows each component a wider spread")
    normal = model.family in ("normal", "multivariate_normal")
    heavy = any(each.kind == "tails" for each in misfits) or (normal and needless and not reasons)
    if heavy and not model.noise:
        tails = "student_t allows heavy tails, and " * (normal and blocks.columns <= MAX_COLUMNS)
        reasons.append(f"{tails}noise takes stray points")
    return [f"{SUGGESTION} {reason}." for reason in reasons]


def _by_support(values: Floats, counts: Floats, strained: bool, bent: bool) -> list[str]:
    mean, variance = (float(each[0]) for each in moments(values[:, None], counts))
    low, high, reach = values.min(), values.max(), _CLEAR * variance**0.5
    if low < 0 or not (strained or mean < reach or mean < 1 < mean + reach):
        return []
    if (values == np.floor(values)).all() and high > 1:
        return ["these are whole numbers, so if they are counts, try negative_binomial or poisson"]
    if high <= 1:
        return ["these lie between 0 and 1, so if they are proportions, try beta"] * (
            len(values) > 2
        )
    for period in (24, 360):
        if low < 0.02 * period and 0.98 * period < high <= period:
            return [f"if these go round, as angles or times do, try von_mises with period {period}"]
    return ["these are all positive, so try gamma or lognormal"] * (strained or not bent)


def _by_columns(names: tuple[str, ...], values: Floats) -> list[str]:
    coded = [
        repr(name)
        for name, column in zip(names, values.T, strict=True)
        if (column == np.floor(column)).all() and len(np.unique(column)) <= _MOST_CODES
    ]
    listed = in_brief(coded, _MOST_NAMED, ", ")
    cure = "try categorical" if len(coded) == len(names) else "make them categorical in families"
    return [f"there are only a few whole numbers in {listed}, so if they are codes, {cure}"] * bool(
        coded
    )
