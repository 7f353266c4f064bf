"""Rough costs of a resolved request, for limits and priorities."""

import numpy as np

from mixcore.data.observations import Observations
from mixcore.model.assembly import blocks_for
from mixcore.model.blocks import Blocks
from mixcore.spec.methods import ChainMethod, EvidenceMethod, Importance
from mixcore.spec.model import MAX_PARAMETERS
from mixcore.spec.request import FitSettings

_PROCESS_BYTES = 300_000_000
_USUAL_COMPONENTS = 8
_USUAL_ATOMS = 24
_USUAL_RUNGS = 30
_USUAL_DRAWS = 4000
_USUAL_FACTORS = 8
# A factor model's chains keep about so many floats, but this many draws however large they are.
_FACTOR_FLOATS, _FACTOR_DRAWS = 8_000_000, 300


def _usual_blocks(settings: FitSettings, observations: Observations) -> Blocks:
    """The model's blocks, with a usual number of factors if the search is yet to find it."""
    blocks = blocks_for(settings.model, observations.columns)
    if not blocks.factor or settings.model.factors is not None:
        return blocks
    columns = len(blocks.modelled[0].columns)
    factors = min(_USUAL_FACTORS, columns - 1, MAX_PARAMETERS // columns - 2)
    return blocks_for(settings.model.model_copy(update={"factors": factors}), blocks.names)


def _sizes(settings: FitSettings, blocks: Blocks) -> tuple[int, int, float]:
    """The most components, the floats in one of them, and the draws kept."""
    components, method = settings.model.components, settings.method
    if isinstance(components, list):
        components = sum(components)
    usual = _USUAL_ATOMS if components == "infinite" else _USUAL_COMPONENTS
    k = components if isinstance(components, int) else usual
    floats = 1 + blocks.sizes.theta
    if not isinstance(method, ChainMethod):
        return k, floats, _USUAL_DRAWS
    if method.draws:
        return k, floats, method.chains * method.draws
    draws = max((4 if floats < 100 else 1.5) * method.target_ess, 200 * method.chains)
    if blocks.factor and method.target_ess == ChainMethod().target_ess:
        draws = min(draws, max(_FACTOR_FLOATS / (k * floats), _FACTOR_DRAWS))
    return k, floats, draws


def _features(blocks: Blocks) -> int:
    """How many numbers the kernels see of each row."""
    none = np.empty((0, 2 * blocks.columns))
    return sum(len(block.features(none)) for block in blocks) + 2 * bool(blocks.noise)


def estimated_bytes(settings: FitSettings, observations: Observations) -> int:
    """One worker's peak memory: several copies of the data, and of the draws while summarising."""
    blocks = _usual_blocks(settings, observations)
    k, floats, draws = _sizes(settings, blocks)
    rows, columns = len(observations.values), _features(blocks)
    kept = (8 if blocks.factor else 10) * draws * k * floats
    if isinstance(method := settings.method, EvidenceMethod) and not blocks.factor:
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
    blocks, rows = _usual_blocks(settings, observations), len(observations.values)
    k, _, draws = _sizes(settings, blocks)
    if isinstance(settings.method, Importance):
        # Each draw is weighed against thousands of pilot states, whatever the sample's size.
        weighed = settings.method.draws or 2 * _USUAL_DRAWS
        return weighed * k * (rows * 1e-8 + 5e-5)
    passes = draws * (2 if getattr(settings.method, "draws", None) else 10)
    if isinstance(settings.method, ChainMethod):
        passes += settings.method.chains * (settings.method.warmup or 0)
    hidden = blocks.schema.rounded or observations.detail is not None
    imputing = blocks.costs._replace(hidden=hidden * blocks.columns).imputations(rows)
    return passes * (blocks.costs.sweep(k, rows) + imputing)
