"""Parameters as results give them: the moments of the data's own columns, in the data's units.

Transforms, discrete columns and factors change how a table of normal columns is modelled, and not
the form of its result. But past `MAX_COLUMNS` it has variances, and no matrix of covariances.
"""

import numpy as np

from mixcore.model.block import Block
from mixcore.model.blocks import Blocks
from mixcore.model.families.factors.geometry import FactorGeometry
from mixcore.model.families.normals.covariances import packed, unpacked
from mixcore.model.families.normals.multivariate import (
    DiagonalNormal,
    MultivariateNormal,
    SeparateNormals,
)
from mixcore.model.transforms import Asinh
from mixcore.spec.base import Floats, Ints
from mixcore.spec.model import MAX_COLUMNS


def differs(blocks: Blocks) -> bool:
    """Whether results give anything but the families' own parameters."""
    return bool(blocks.model.transforms or blocks.model.discrete or blocks.factor)


def _normal_columns(blocks: Blocks) -> Ints:
    """Those that results describe as one block of normals."""
    return np.arange(blocks.columns) if blocks.model.discrete else blocks.modelled[0].columns


def _has_covariances(blocks: Blocks) -> bool:
    return blocks.model.covariance != "diagonal" and len(_normal_columns(blocks)) <= MAX_COLUMNS


def reported_blocks(blocks: Blocks) -> Blocks:
    """The blocks whose `constrained` has the layout and the names of what `reported` returns."""
    if not (blocks.model.discrete or blocks.factor):
        return blocks
    columns, model = _normal_columns(blocks), blocks.model.model_copy(update={"discrete": None})
    narrow = MultivariateNormal if _has_covariances(blocks) else DiagonalNormal
    kind = narrow if len(columns) <= MAX_COLUMNS else SeparateNormals
    family = kind(blocks.modelled[0].family.model, [blocks.names[column] for column in columns])
    others = [] if blocks.model.discrete else blocks.modelled[1:]
    return Blocks(model, blocks.names, [Block(family, columns, columns[:0]), *others])


def reported(blocks: Blocks, constrained: Floats) -> Floats:
    if not differs(blocks):
        return constrained
    parts = []
    for block, own in blocks.by_constrained(constrained):
        if isinstance(geometry := block.family.geometry, FactorGeometry):
            own = geometry.moments(own, _has_covariances(blocks))
        parts.append(block.transform.moments(own) if isinstance(block.transform, Asinh) else own)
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
    if not _has_covariances(blocks):
        variances[..., measured] = normals[..., len(measured) :]
        return np.concatenate([means, variances], axis=-1)
    covariances = variances[..., None] * np.eye(blocks.columns)
    covariances[..., measured[:, None], measured] = unpacked(normals, len(measured))
    return packed(means, covariances)
