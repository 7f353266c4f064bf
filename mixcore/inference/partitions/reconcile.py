"""Comparing chains that may be in different modes, and restarting those that are plainly worse.

They are compared by the search's bound on the mass around their draws. The likelihood would not
do: it always favours the chain with more components.
"""

from copy import deepcopy

import numpy as np

from mixcore.inference.search.ascent import Ascent
from mixcore.inference.search.mode import PLAINLY
from mixcore.kernels.mixture import evaluate
from mixcore.runtime.packets import Packet
from mixcore.spec.base import Floats


def log_masses(ascent: Ascent, log_priors: Floats, records: Packet, count: int) -> Floats:
    """Return the bound at `count` evenly spaced draws of one chain, from its first to its last.

    `log_priors` has what each number of occupied components adds.
    """
    masses = []
    for t in np.linspace(0, len(records["shared"]) - 1, count).round().astype(int):
        state, shared = records["states"][t, records["stats"][t, :, 0] > 0], records["shared"][t]
        state[:, 0] -= np.logaddexp.reduce(state[:, 0])
        stats = np.empty((len(state), ascent.blocks.sizes.stats))
        log_likelihood = evaluate(ascent.under(shared, len(state)), ascent.sample, state, stats)
        masses.append(ascent.bound(state, stats, shared, log_likelihood) + log_priors[len(state)])
    return np.maximum(masses, -1e100)


def restart_the_worse(chains: list[Packet]) -> bool:
    """Move each plainly worse chain to where a better one is. Return whether draws must go.

    They must also go if a chain was plainly worse earlier in its round.
    """
    masses = np.array([chain["masses"] for chain in chains])
    late = masses[:, masses.shape[1] // 3 :]
    levels = late.mean(axis=1)
    noise = float(np.median(np.abs(np.diff(masses, axis=1))))
    # The margin is doubled, since the bound is too low where components overlap.
    floor = levels.max() - 2 * PLAINLY - noise / 2
    good = [chains[i] for i in np.argsort(-levels, kind="stable") if levels[i] >= floor]
    for number, i in enumerate(np.flatnonzero(levels < floor)):
        source = good[number % len(good)]
        for name in source.keys() & {"state", "shared", "imputed", "clusters"}:
            chains[i][name] = deepcopy(source[name])
    return len(good) < len(chains) or bool(masses[:, 0].min() < floor - 4 * noise)
