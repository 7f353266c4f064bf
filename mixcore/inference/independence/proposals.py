"""Proposals for independence Metropolis-Hastings: mixtures of multivariate t laws.

They are fitted to the Laplace approximations at the modes, or to a pilot chain's draws. A wide
defensive component (Hesterberg, 1995) keeps the importance weights bounded.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln

from mixcore.inference.independence.move import Proposal
from mixcore.spec.base import Floats

_DEFENSIVE_SHARE = 0.04
_MOST_PARTS = 6
_EM_ROUNDS = 10


@dataclass
class ProposalComponent:
    """One multivariate t law of a proposal."""

    share: float
    centre: Floats
    covariance: Floats
    dof: float


def assemble(direction: Floats, parts: list[ProposalComponent]) -> Proposal:
    """Return a proposal of the parts, plus a wide, heavy-tailed one that bounds the weights."""
    size = len(parts[0].centre) if parts else 0
    shares = np.array([part.share for part in parts])
    if parts:
        main = parts[int(shares.argmax())]
        parts = [
            *parts,
            ProposalComponent(0.0, main.centre, main.covariance * (1 + 4 / np.sqrt(size)), 3.0),
        ]
        shares = np.r_[shares / shares.sum() * (1 - _DEFENSIVE_SHARE), _DEFENSIVE_SHARE]
    dofs = np.array([part.dof for part in parts], dtype=float)
    centres = np.array([part.centre for part in parts]).reshape(len(parts), size)
    roots = np.array([_root(part.covariance) for part in parts]).reshape(len(parts), size, size)
    log_normalisers = np.log(shares) + gammaln((dofs + size) / 2) - gammaln(dofs / 2)
    log_normalisers -= size / 2 * np.log(np.pi * dofs) + np.log(np.diagonal(roots, 0, 1, 2)).sum(
        axis=1
    )
    inverses = np.ascontiguousarray(np.linalg.inv(roots), dtype=float)
    return Proposal(direction, shares, dofs, centres, roots, inverses, log_normalisers)


def blend(
    learnt: list[ProposalComponent], at_modes: list[ProposalComponent]
) -> list[ProposalComponent]:
    """Return the learnt components plus the modes' own, which the pilot chain may have missed."""
    total = sum(part.share for part in at_modes)
    return learnt + [replace(part, share=0.15 * part.share / total) for part in at_modes]


def _root(covariance: Floats) -> Floats:
    return np.linalg.cholesky(covariance * (1 + 1e-10 * np.eye(len(covariance)))).astype(float)


def fit_proposal_components(
    vectors: Floats, rng: np.random.Generator, dof: float = 8.0
) -> list[ProposalComponent]:
    """A mixture of t laws for pilot draws, by a few rounds of EM."""
    count, size = vectors.shape
    origin, unit = np.median(vectors, axis=0), vectors.std(axis=0)
    if not (np.isfinite(unit) & (unit > 0)).all() or count < 4 * size:
        return []
    scaled = (vectors - origin) / unit
    parts = int(np.clip(count // (20 * size), 1, _MOST_PARTS))
    seeds = scaled[rng.choice(count, parts, replace=False)]
    nearest = np.abs(scaled - seeds[:, None]).sum(axis=2).argmin(axis=0)
    membership = (nearest == np.arange(parts)[:, None]) + 1e-3
    pull = membership
    for _ in range(_EM_ROUNDS):
        masses = membership.sum(axis=1) + 1e-9
        centres = pull @ scaled / (pull.sum(axis=1, keepdims=True) + 1e-9)
        offsets = scaled - centres[:, None]
        scatter = (offsets * pull[..., None]).mT @ offsets
        # A few imaginary draws keep a small part from collapsing, and its edges soft.
        variances = np.diagonal(scatter, 0, 1, 2) / masses[:, None] + 0.3 / masses[:, None]
        scatter += 0.3 * size * variances[..., None] * np.eye(size)
        scales = scatter / masses[:, None, None]
        roots = np.linalg.cholesky(scales)
        squares = np.square(offsets @ np.linalg.inv(roots).mT).sum(axis=2)
        levels = np.log(masses) - np.log(np.diagonal(roots, 0, 1, 2)).sum(axis=1)
        log_density = levels[:, None] - (dof + size) / 2 * np.log1p(squares / dof)
        membership = np.exp(log_density - log_density.max(axis=0))
        membership /= membership.sum(axis=0)
        pull = membership * (dof + size) / (dof + squares)
    return [
        ProposalComponent(mass / count, origin + unit * centre, scale * np.outer(unit, unit), dof)
        for mass, centre, scale in zip(masses, centres, scales, strict=True)
        if mass > 2
    ]
