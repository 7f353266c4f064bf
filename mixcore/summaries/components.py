"""Posterior summaries of relabelled components.

`parameters` arrays end in (component, 1 + constrained): the weight, then the family's own.
"""

from collections.abc import Callable

import numpy as np

from mixcore.model.blocks import Blocks
from mixcore.model.observation.point_masses import Division, point_rows
from mixcore.model.reported import differs, reported, reported_blocks
from mixcore.spec.base import Array, Floats
from mixcore.spec.result import Component, Summary
from mixcore.summaries.convergence import standard_error

INTERVAL = (0.025, 0.975)
# A mean rests on a few draws if this share at each end moves it by so much of its interval.
_FEW, _MOST_SWAY = 0.005, 0.05


def parameters_of(blocks: Blocks, states: Floats) -> Floats:
    return np.concatenate([np.exp(states[..., :1]), blocks.constrained(states[..., 1:])], axis=-1)


def states_of(blocks: Blocks, parameters: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        log_weights = np.log(parameters[..., :1])
    return np.concatenate([log_weights, blocks.theta(parameters[..., 1:])], axis=-1)


def typical_draw(blocks: Blocks, draws: Floats, locate: Callable[[Floats], Floats]) -> Floats:
    """The median of relabelled parameters or states: (draw, component, 1 + entries).

    Loadings are known only up to a rotation, and have no median. So a factor model's is the draw
    whose components are most central, by the numbers that `locate` finds from their entries.
    """
    if blocks.model.covariance != "factor":
        return np.median(draws, axis=0)
    places = locate(draws[..., 1:])
    gaps = np.abs(places - np.median(places, axis=0))
    return draws[(gaps / (gaps.mean(axis=0) + 1e-300)).sum(axis=(1, 2)).argmin()]


def as_reported(blocks: Blocks, parameters: Floats) -> Floats:
    """The weights, and then the parameters as `mixcore.model.reported` has them."""
    if not differs(blocks):
        return parameters
    return np.concatenate([parameters[..., :1], reported(blocks, parameters[..., 1:])], axis=-1)


def named(blocks: Blocks, parameters: Floats) -> dict[str, Floats]:
    return _by_name(reported_blocks(blocks), as_reported(blocks, parameters))


def _by_name(blocks: Blocks, entries: Floats) -> dict[str, Floats]:
    return {"weight": entries[..., 0], **blocks.named(entries[..., 1:])}


def summary_arrays(
    draws: Floats, expected: Floats | None = None, means: tuple[Floats, ...] | None = None
) -> dict[str, Floats]:
    """The fields of a Summary, over (chain, draw), and a `median` for a mean that is `doubted`.

    `expected` gives Rao-Blackwellised means, unless the `means` and their errors are known.
    """
    # Offsets from a typical draw keep a constant exact; their unit keeps squares finite.
    lower, origin, upper = np.quantile(draws, [INTERVAL[0], 0.5, INTERVAL[1]], axis=(0, 1))
    offsets, unit = _in_own_unit(draws - origin)
    # The means can be far larger than any draw, as for a weight that nearly always rounds to 0.
    averaged, mean_unit = (offsets, unit) if expected is None else _in_own_unit(expected - origin)
    mean = origin + mean_unit * averaged.mean(axis=(0, 1))
    mean, mcse = means or (mean, mean_unit * standard_error(averaged))
    tamed = np.clip(averaged, *np.quantile(averaged, [_FEW, 1 - _FEW], axis=(0, 1)))
    sway = mean_unit * np.abs(averaged.mean(axis=(0, 1)) - tamed.mean(axis=(0, 1)))
    slack = 1e-9 * np.abs(origin)
    outside = (mean < lower - slack) | (mean > upper + slack)
    doubted = outside | (sway > _MOST_SWAY * (upper - lower) + slack)
    return {
        "mean": mean,
        "sd": unit * offsets.std(axis=(0, 1)),
        "lower": lower,
        "upper": upper,
        "mcse": mcse,
        "median": origin,
        "median_mcse": _median_error(draws, origin, doubted),
        "doubted": 1.0 * doubted,
    }


def _median_error(draws: Floats, median: Floats, wanted: Array) -> Floats:
    """The Monte Carlo error of each `wanted` median, and 0 for the others.

    It follows from the error of the share of draws below the median.
    """
    errors = np.zeros(median.shape)
    for place in map(tuple, np.argwhere(wanted)):
        series = draws[:, :, *place]
        doubt = min(float(standard_error(1.0 * (series <= median[place]))), 0.5)
        errors[place] = np.ptp(np.quantile(series, [0.5 - doubt, 0.5 + doubt])) / 2
    return errors


def _in_own_unit(offsets: Floats) -> tuple[Floats, Floats]:
    unit = np.maximum(np.abs(offsets).max(axis=(0, 1)), 1e-300)
    return offsets / unit, unit


def _summary(fields: dict[str, Floats], bounded: bool) -> Summary:
    """A Summary of the fields, with the median in place of a doubted mean.

    A `bounded` quantity always keeps its mean, so that weights add up to 1.
    """
    mean, mcse, doubted = fields["mean"], fields["mcse"], fields["doubted"] > 0
    is_median = not bounded and bool(doubted.any())
    if is_median:
        mean, mcse = fields["median"], np.where(doubted, fields["median_mcse"], mcse)
    return Summary(
        mean=mean.tolist(),
        sd=fields["sd"].tolist(),
        lower=np.minimum(fields["lower"], mean).tolist(),
        upper=np.maximum(fields["upper"], mean).tolist(),
        mcse=mcse.tolist(),
        is_median=is_median,
    )


def summary_of(draws: Floats, mean: float | None = None) -> Summary:
    """The Summary of one (chain, draw) series. A weight's exact `mean` may be given."""
    fields = {name: value[0] for name, value in summary_arrays(draws[..., None]).items()}
    return _summary(fields if mean is None else fields | {"mean": np.array(mean)}, mean is not None)


def as_components(blocks: Blocks, fields: dict[str, Floats]) -> list[Component]:
    """Turn the `summary_arrays` of parameters `as_reported` into the result's components."""
    blocks = reported_blocks(blocks)
    if not blocks.noise:
        return _regular(blocks, fields)
    weight = _summary({field: values[-1, 0] for field, values in fields.items()}, True)
    own = {field: values[:-1] for field, values in fields.items()}
    return [*_regular(blocks, own), Component(kind="noise", weight=weight)]


def _regular(blocks: Blocks, fields: dict[str, Floats]) -> list[Component]:
    by_field = {field: _by_name(blocks, values) for field, values in fields.items()}
    return [
        Component.model_validate(
            {
                name: _summary(
                    {field: by_field[field][name][j] for field in fields}, name == "weight"
                )
                for name in by_field["mean"]
            }
        )
        for j in range(len(fields["mean"]))
    ]


def point_components(blocks: Blocks, division: Division, shares: Floats | None) -> list[Component]:
    """The point masses as components, with their `value` and such parameters as they have."""
    components, listed = [], blocks.columns > 1 or blocks.model.family == "multivariate_normal"
    for index, point in enumerate(point_rows(blocks)):
        known = reported_blocks(blocks).named(reported(blocks, blocks.geometry.at_point(point)))
        known["value"] = point if listed else point[0]
        fields = {name: _known(value) for name, value in known.items() if np.isfinite(value).all()}
        weight = summary_of(np.asarray(shares)[..., index], division.mean_weights[index])
        components.append(Component.model_validate({"kind": "point", "weight": weight} | fields))
    return components


def _known(value: Floats) -> Summary:
    same, zero = value.tolist(), np.zeros_like(value).tolist()
    return Summary(mean=same, sd=zero, lower=same, upper=same, mcse=zero)
