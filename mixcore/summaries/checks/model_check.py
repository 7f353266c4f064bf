"""The result's `check`: whether the model fits the data, and how well it predicts them."""

import numpy as np

from mixcore.data.grids import grid_origins
from mixcore.data.observations import measured
from mixcore.data.point_masses import rows_at
from mixcore.kernels.mixture import Sample
from mixcore.kernels.samples import coreset_size, gauss_coreset
from mixcore.kernels.streams import Stream, generator
from mixcore.model.observation.point_masses import Division, log_cell_volume, point_rows
from mixcore.spec.base import Floats
from mixcore.spec.result import Check, Elpd
from mixcore.summaries.checks.findings import in_words
from mixcore.summaries.checks.leave_one_out import leave_one_out
from mixcore.summaries.checks.predictive import FALSE_ALARMS, find_misfits
from mixcore.summaries.checks.suggestions import suggestions
from mixcore.summaries.posterior import Posterior
from mixcore.summaries.predictive.imputation import completed
from mixcore.summaries.predictive.simulation import on_grid, replicate

# A misfit that this many rows do not show is too slight to act on.
_MOST_ROWS = 2000
_SIMULATED_EACH, _LEAST_SIMULATED = 8, 2000
_DRAWS = 100
# Rows are simulated whole, so a wide table's come in pieces of about this many cells.
_PIECE_CELLS = 2_000_000
# Importance sampling cannot undo a row that raises its own log density by more than this.
_INFLUENTIAL, _MANY_INFLUENTIAL = 1.0, 0.1
_OPTIMISTIC = (
    "Many rows each sway the fit so much that check.elpd, which estimates leaving them out, is "
    "probably too high."
)


def check_model(
    posterior: Posterior,
    division: Division,
    steps: Floats,
    typical: Floats,
    columns: list[int],
    cures: list[str],
    stream: Stream,
) -> tuple[Check, list[str]]:
    """Compare the data with rows simulated from the fit. Return the check, and notes on it.

    `steps` are each column's grid, used in the fit or not, and `typical` has a row of parameters
    for each component. Of the modelled columns, only `columns` are compared.
    """
    (records, counts), values = division.regular.distinct_records, division.regular.distinct[0]
    size, origins = (
        int(min(counts.sum(), _MOST_ROWS)),
        grid_origins(division.regular) if steps.any() else steps,
    )
    rng = generator(stream)
    marks = (np.arange(size) + rng.random(size)) * counts.sum() / size
    data = records[np.minimum(np.searchsorted(np.cumsum(counts), marks), len(values) - 1)]
    # Hidden values are drawn from the fit, which can only make it look better.
    data = completed(posterior.blocks, posterior.states, data, stream)
    count = max(_SIMULATED_EACH * size, _LEAST_SIMULATED)
    blocks, typical = posterior.blocks, typical[:, 1:]
    kept = [*columns, *range(blocks.columns - blocks.schema.given, blocks.columns)]

    def compared(rows: Floats) -> Floats:
        return blocks.geometry.detrended(on_grid(rows, origins, steps), typical)[:, kept]

    step, theirs = _PIECE_CELLS // blocks.columns, []
    for start in range(0, count, step):
        like, more = np.roll(data, -start, axis=0), min(step, count - start)
        theirs.append(compared(replicate(blocks, posterior.parameters, like, more, _DRAWS, rng)))
    centres, spreads = blocks.geometry.recorded_extent(typical)
    for block in blocks.modelled:
        if block.family.given == "covariate":
            # Residuals are already in the units of their nearest component.
            centres[:, block.columns], spreads[:, block.columns] = 0.0, 1.0
    extent, kinds = (centres[:, kept], spreads[:, kept]), blocks.schema.kinds[kept]
    # The data chose these columns, so the false alarms are shared with those that were passed over.
    level = FALSE_ALARMS * (len(kept) / blocks.columns)
    misfits = [
        each._replace(columns=tuple(kept[at] for at in each.columns))
        for each in find_misfits(compared(data), np.vstack(theirs), *extent, kinds, level)
    ]
    findings = in_words(misfits, blocks, posterior.columns, values, cures)
    elpd, optimistic = _elpd(posterior, division)
    needless = len(set(posterior.group_of)) < len(posterior.group_of)
    notes = suggestions(blocks, values, counts, misfits, needless) + [_OPTIMISTIC] * optimistic
    return Check(passed=not findings, findings=findings, elpd=elpd), notes


def _elpd(posterior: Posterior, division: Division) -> tuple[Elpd, bool]:
    blocks, (values, counts) = posterior.blocks, division.regular.distinct_records
    mass_counts, total = division.sizes[:-1].copy(), division.sizes.sum()
    for index, point in enumerate(point_rows(blocks)):
        there = rows_at(measured(values, blocks.columns), point)
        mass_counts[index] += counts @ there
        values, counts = values[~there], counts[~there]
    if values.shape[1] == 1 and not blocks.schema.rounded:
        sample = Sample(blocks.schema.transform(values).T, counts, 0)
        if (coreset := gauss_coreset(sample, 4 * coreset_size(sample))) is not sample:
            values, counts = blocks.schema.untransform(coreset.x.T), coreset.counts
    logs, influence = leave_one_out(blocks, posterior.states, values)
    optimistic = counts @ (influence > _INFLUENTIAL) > max(_MANY_INFLUENTIAL * total, 2)
    at_masses = np.log(np.maximum(mass_counts, 1) / (total + len(mass_counts))) - log_cell_volume(
        blocks
    )
    logs, counts = (
        np.r_[np.maximum(logs, -1e100) + np.log(posterior.mean_shares[-1]), at_masses],
        np.r_[counts, mass_counts],
    )
    value = counts @ logs
    return Elpd(value=value, se=np.sqrt(counts @ (logs - value / total) ** 2)), bool(optimistic)
