"""Cutting work into shards, and a shard's work into kernel calls. Neither changes a result."""

import numpy as np
from numpy.typing import ArrayLike

PIECE_SECONDS = 0.1
"""The nominal length of a kernel call: cancelling and checkpoints wait for one to end."""

# What a shard costs the service, with its state's trips to Postgres. Higher gives fewer shards.
_SHARD_SECONDS = 0.01


def deal(seconds: ArrayLike, shards: int | None) -> list[list[int]]:
    """Cut units of work, given each one's cost, into consecutive runs of about equal cost.

    Left open, the number of shards is the one that would end soonest with a worker for each.
    """
    costs = np.asarray(seconds, dtype=float)
    count = shards or max(int(np.sqrt(costs.sum() / _SHARD_SECONDS)), 1)
    owners = ((np.cumsum(costs) - costs / 2) * (count / costs.sum())).astype(int)
    return [
        run.tolist() for run in np.split(np.arange(len(costs)), np.flatnonzero(np.diff(owners)) + 1)
    ]
