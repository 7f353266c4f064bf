"""Rough costs of a resolved request, for limits and priorities."""

import numpy as np

from mixcore.data.observations import Observations
from mixcore.model.assembly import blocks_for
from mixcore.spec.methods import ChainMethod, EvidenceMethod, Importance
from mixcore.spec.request import FitSettings

_PROCESS_BYTES = 300_000_000
_USUAL_COMPONENTS = 8
_USUAL_ATOMS = 24
_USUAL_RUNGS = 30
_USUAL_DRAWS = 4000


def _sizes(settings: FitSettings, observations: Observations) -> tuple[int, int, float]:
    """The most components, the floats in one of them, and the draws kept."""
    components, method = settings.model.components, settings.method
    if isinstance(components, list):
        components = sum(components)
    usual = _USUAL_ATOMS if components == "infinite" else _USUAL_COMPONENTS
    k = components if isinstance(components, int) else usual
    floats = 1 + blocks_for(settings.model, observations.columns).sizes.theta
    if not isinstance(method, ChainMethod):
        return k, floats, _USUAL_DRAWS
    if method.draws:
        return k, floats, method.chains * method.draws
    return k, floats, max((4 if floats < 100 else 1.5) * method.target_ess, 200 * method.chains)


def _features(settings: FitSettings, observations: Observations) -> int:
    """How many numbers the kernels see of each row."""
    blocks = blocks_for(settings.model, observations.columns)
    none = np.empty((0, 2 * blocks.columns))
    return sum(len(block.features(none)) for block in blocks) + 2 * bool(blocks.noise)


def estimated_bytes(settings: FitSettings, observations: Observations) -> int:
    """One worker's peak memory: several copies of the data, and of the draws while summarising."""
    k, floats, draws = _sizes(settings, observations)
    rows, columns = len(observations.values), _features(settings, observations)
    kept = 10 * draws * k * floats
    if isinstance(method := settings.method, EvidenceMethod):
        # A ladder records every rung's likelihood, and while tuning it records its draws too.
        scans = draws + method.chains * (method.warmup or 0) / 2
        kept += scans * (8 * (getattr(method, "rungs", None) or _USUAL_RUNGS) + 3 * k * floats)
    # Inexact cells have bounds and errors, twice over, and every chain has its imputed values.
    hidden = (
        settings.model.noise
        or settings.model.resolution
        or settings.model.limits
        or settings.model.column_points
        or observations.detail is not None
    )
    copies = 5 + (30 + 3 * getattr(method, "chains", 0) if hidden else 0)
    # The data are prepared again on a learnt scale, beside their plain form.
    copies += 3 * bool(settings.model.learn_transforms)
    return int(_PROCESS_BYTES + 8 * rows * (copies * columns + 14) + 8 * kept)


def estimated_seconds(settings: FitSettings, observations: Observations) -> float:
    """One core's time, to an order of magnitude."""
    k, _, draws = _sizes(settings, observations)
    if isinstance(settings.method, Importance):
        # Each draw is weighed against thousands of pilot states, whatever the sample's size.
        weighed = settings.method.draws or 2 * _USUAL_DRAWS
        return weighed * k * (len(observations.values) * 1e-8 + 5e-5)
    passes = draws * (2 if getattr(settings.method, "draws", None) else 10)
    if isinstance(settings.method, ChainMethod):
        passes += settings.method.chains * (settings.method.warmup or 0)
    blocks, rows = blocks_for(settings.model, observations.columns), len(observations.values)
    hidden = blocks.schema.rounded or observations.detail is not None
    imputing = blocks.costs._replace(hidden=hidden * blocks.columns).imputations(rows)
    return passes * (blocks.costs.sweep(k, rows) + imputing)
