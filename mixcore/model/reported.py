"""Parameters as results give them: the moments of the data's own columns, in the data's units.

Transforms and discrete columns change how a table of normal columns is modelled, and not the form
of its result.
"""

import numpy as np

from mixcore.model.assembly import blocks_for
from mixcore.model.blocks import Blocks
from mixcore.model.families.normals.covariances import packed, unpacked
from mixcore.model.transforms import Asinh
from mixcore.spec.base import Floats


def differs(blocks: Blocks) -> bool:
    """Whether results give anything but the families' own parameters."""
    return bool(blocks.model.transforms or blocks.model.discrete)


def reported_blocks(blocks: Blocks) -> Blocks:
    """The blocks whose `constrained` has the layout and the names of what `reported` returns."""
    if not blocks.model.discrete:
        return blocks
    return blocks_for(blocks.model.model_copy(update={"discrete": None}), blocks.names)


def reported(blocks: Blocks, constrained: Floats) -> Floats:
    if not differs(blocks):
        return constrained
    parts = [
        block.transform.moments(own) if isinstance(block.transform, Asinh) else own
        for block, own in blocks.by_constrained(constrained)
    ]
    if blocks.model.discrete:
        count = len(blocks.modelled)
        parts[:count] = [_with_discrete(blocks, parts[0], parts[1:count])]
    return blocks.with_share(parts, constrained)


def _with_discrete(blocks: Blocks, normals: Floats, shares: list[Floats]) -> Floats:
    """The moments of all the columns, from those of the measurements and the others' shares."""
    measured = blocks.modelled[0].columns
    means, variances = np.zeros((2, *normals.shape[:-1], blocks.columns))
    means[..., measured] = normals[..., : len(measured)]
    for block, own in zip(blocks.modelled[1:], shares, strict=True):
        means[..., block.columns] = block.family.geometry.centre(own)
        variances[..., block.columns] = block.family.geometry.spread(own) ** 2
    if blocks.model.covariance == "diagonal":
        variances[..., measured] = normals[..., len(measured) :]
        return np.concatenate([means, variances], axis=-1)
    covariances = variances[..., None] * np.eye(blocks.columns)
    covariances[..., measured[:, None], measured] = unpacked(normals, len(measured))
    return packed(means, covariances)
