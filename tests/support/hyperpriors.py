"""Exact posteriors of the number of components, with shared parameters summed by quadrature.

This shares no code with mixcore. Each subset's marginal likelihood is a textbook closed form, at
every node of a grid over the shared parameters. The nodes' weights come from scipy's laws.
"""

import itertools

import numpy as np
from scipy import special, stats
from scipy.special import gammaln, logsumexp

from tests.support.exact import subset_marginals
from tests.support.partitions import concentrations


def _gamma_nodes(law, count):
    """Equally likely values of a gamma variable are too few in its tails, so space them in logs."""
    frozen = stats.gamma(law["shape"], scale=1 / law["rate"])
    nodes = np.geomspace(frozen.ppf(1e-7), frozen.isf(1e-7), count)
    masses = frozen.logpdf(nodes) + np.log(nodes)
    return nodes, masses - logsumexp(masses)


def _product(*axes):
    grids = [np.meshgrid(*part, indexing="ij") for part in zip(*axes, strict=True)]
    return [grid.ravel() for grid in grids[0]], sum(grids[1]).ravel()


def _wishart_nodes(dof, scale, least):
    """Cholesky factors of two-column Wishart matrices, by Bartlett's decomposition."""
    normal, masses = special.roots_hermitenorm(14)
    chi_squares = [_gamma_nodes({"shape": (dof - c) / 2, "rate": 0.5}, 22) for c in (0, 1)]
    (first, second, cross), masses = _product(*chi_squares, (normal, np.log(masses / masses.sum())))
    root = np.linalg.cholesky(scale)
    factors = np.zeros((len(first), 2, 2))
    factors[:, 0, 0] = np.sqrt(first * root[0, 0] ** 2 + least[0])
    factors[:, 1, 1] = np.sqrt(second * root[1, 1] ** 2 + least[1])
    factors[:, 1, 0] = factors[:, 0, 0] * root[1, 0] / root[0, 0] + cross * root[1, 1]
    return factors @ factors.mT, masses


def _normal(group, mean, kappa, shape, rate):
    n = len(group)
    squares = n * group.var() + kappa * n / (kappa + n) * (group.mean() - mean) ** 2
    value = shape * np.log(rate) - (shape + n / 2) * np.log(rate + squares / 2)
    value = value + gammaln(shape + n / 2) - gammaln(shape)
    return value + (np.log(kappa / (kappa + n)) - n * np.log(2 * np.pi)) / 2


def _independent(group, prior, shape, rate):
    n, precision = len(group), np.geomspace(1e-9, 1e5, 400)[:, None]
    spread = np.sqrt(prior["mean_variance"] + 1 / (n * precision))
    joint = stats.norm.logpdf(group.mean(), prior["mean"], spread) - np.log(n) / 2
    joint += (n - 1) / 2 * np.log(precision / (2 * np.pi)) - precision * n * group.var() / 2
    joint = joint + shape * np.log(rate * precision) - rate * precision - gammaln(shape)
    return logsumexp(joint, axis=0) + np.log(np.log(precision[1, 0] / precision[0, 0]))


def _events(events, exposure, shape, rate):
    value = shape * np.log(rate) - (shape + events) * np.log(rate + exposure)
    return value + gammaln(shape + events) - gammaln(shape)


def _scatter(group, prior):
    n, kappa, gap = len(group), prior["kappa"], group.mean(axis=0) - prior["mean"]
    centred = group - group.mean(axis=0)
    shrinkage = np.log(kappa / (kappa + n))
    return centred.T @ centred + kappa * n / (kappa + n) * np.outer(gap, gap), shrinkage


def _multivariate(group, prior, dof, scale):
    n, (scatter, shrinkage) = len(group), _scatter(group, prior)
    value = dof * np.linalg.slogdet(scale)[1] - (dof + n) * np.linalg.slogdet(scale + scatter)[1]
    gammas = special.multigammaln((dof + n) / 2, 2) - special.multigammaln(dof / 2, 2)
    return value / 2 + gammas + shrinkage - n * np.log(np.pi)


def _tied(group, prior, precision):
    scatter, shrinkage = _scatter(group, prior)
    log_height = np.linalg.slogdet(precision)[1] / 2 - np.log(2 * np.pi)
    return len(group) * log_height + shrinkage - (precision * scatter).sum(axis=(1, 2)) / 2


def _one_column(model):
    prior, law, family = model["prior"], model["prior"]["rate_prior"], model.get("family")
    learnt = "shape_prior" in prior
    shapes = _gamma_nodes(prior["shape_prior"], 40) if learnt else ([prior["shape"]], [0.0])
    (variable, shape), masses = _product(_gamma_nodes(law, 60), shapes)
    rate = law.get("least", 0) + variable * (shape if learnt else 1)

    def marginal(group):
        if family == "poisson":
            return _events(group.sum(), len(group), shape, rate) - gammaln(group + 1).sum()
        if family == "exponential":
            return _events(len(group), group.sum(), shape, rate)
        if family == "pareto":
            exposure = np.log(group / model["minimum"]).sum()
            return _events(len(group), exposure, shape, rate) - np.log(group).sum()
        if prior.get("kind") == "independent":
            return _independent(group, prior, shape, rate)
        own = np.log(group) if family == "lognormal" else group
        jacobian = own.sum() if family == "lognormal" else 0.0
        return _normal(own, prior["mean"], prior["kappa"], shape, rate) - jacobian

    return marginal, masses


def _two_columns(model):
    prior, law = model["prior"], model["prior"].get("scale_prior", {})
    if model.get("covariance") == "tied":
        precision, masses = _wishart_nodes(prior["dof"], np.linalg.inv(prior["scale"]), [0, 0])
        return lambda group: _tied(group, prior, precision), masses
    learnt, diagonal = "dof_prior" in prior, model.get("covariance") == "diagonal"
    dofs, dof_masses = _gamma_nodes(prior["dof_prior"], 20) if learnt else ([prior["dof"]], [0.0])
    dofs, least = np.add(dofs, learnt and not diagonal), np.array(law.get("least", [0, 0]))
    if diagonal:
        laws = [{"shape": law["dof"] / 2, "rate": 0.5 / law["scale"][c][c]} for c in (0, 1)]
        axes = [_gamma_nodes(own, 30) for own in laws]
        (*variables, dof), masses = _product(*axes, (dofs, dof_masses))
        rates = [(least[c] + variables[c] * (dof if learnt else 1)) / 2 for c in (0, 1)]
        return lambda group: sum(
            _normal(group[:, c], prior["mean"][c], prior["kappa"], dof / 2, rates[c])
            for c in (0, 1)
        ), masses
    factors = dofs if learnt else [1.0]
    parts = [_wishart_nodes(law["dof"], f * np.array(law["scale"]), least) for f in factors]
    scale, dof = np.concatenate([part[0] for part in parts]), np.repeat(dofs, len(parts[0][0]))
    masses = np.concatenate([part[1] + mass for part, mass in zip(parts, dof_masses, strict=True)])
    return lambda group: _multivariate(group, prior, dof, scale), masses


def log_masses_by_clusters(values, model, cohesion):
    """By t: the sum over partitions into t clusters of their `cohesion` times their likelihood."""
    values, n = np.array(values, dtype=float), len(values)
    members = np.arange(2**n)[:, None] >> np.arange(n) & 1 == 1
    if model.get("covariance") == "tied" or {"rate_prior", "scale_prior"} & model["prior"].keys():
        marginal, masses = (_one_column if values.ndim == 1 else _two_columns)(model)
        logs = np.array([masses * 0, *(marginal(values[own]) for own in members[1:])])
    else:
        logs, masses = subset_marginals(model, model["prior"], values)[:, None], np.zeros(1)
    terms = np.exp(logs + cohesion(np.maximum(members.sum(axis=1), 1))[:, None])
    sums, totals = np.zeros_like(terms), [-np.inf]
    sums[0] = 1.0
    # The cluster that holds a set's first point comes off it, leaving one cluster fewer.
    splits = [
        (whole, own)
        for whole, own in itertools.product(range(1, 2**n), repeat=2)
        if own & whole == own and own & whole & -whole
    ]
    for _ in range(n):
        previous, sums = sums, np.zeros_like(terms)
        for whole, own in splits:
            sums[whole] += terms[own] * previous[whole ^ own]
        totals.append(logsumexp(masses, b=sums[-1]))
    return np.array(totals)


def exact_evidences(values, model, most):
    """The log evidence for each number of components up to `most`."""
    gamma, n = model["weights"]["concentration"], len(values)
    masses = log_masses_by_clusters(
        values, model, lambda size: gammaln(size + gamma) - gammaln(gamma)
    )
    evidences = {}
    for k in range(1, most + 1):
        t = np.arange(1, min(k, n) + 1)
        labellings = gammaln(k + 1) - gammaln(k - t + 1)
        evidences[k] = (
            logsumexp(masses[t] + labellings) + gammaln(k * gamma) - gammaln(k * gamma + n)
        )
    return evidences


def _log_evidence(values, model):
    if (k := model["components"]) != "infinite":
        return exact_evidences(values, model, k)[k]
    assert not model["weights"].get("discount")
    n, (nodes, masses) = len(values), concentrations(model["weights"]["concentration"])
    masses = masses + gammaln(nodes) - gammaln(nodes + n)
    factors = logsumexp(masses + np.arange(n + 1)[:, None] * np.log(nodes), axis=1)
    return logsumexp(factors + log_masses_by_clusters(values, model, gammaln))


def exact_density(values, model, points):
    """The posterior predictive density of a finite or Dirichlet process mixture."""
    joined = [_log_evidence([*values, point], model) for point in points]
    return np.exp(np.array(joined) - _log_evidence(values, model))
