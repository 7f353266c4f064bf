"""Simulation-based calibration (Talts and others, 2018), and the honesty of Monte Carlo errors.

python -m benchmarks.calibration [DATA_SETS]

Each data set is drawn from a prior, with scipy and not the kernels, and fitted under that prior.
The true values must then rank uniformly among the draws. Errors are held against exact sums.
"""

import itertools
import sys
from collections import defaultdict

import numpy as np
from scipy import stats
from scipy.special import softmax

import mixcore
from mixcore.examples import GALAXIES

ROWS = 12
NORMAL = {"mean": 0, "kappa": 0.1, "shape": 3, "rate": 2}
SEVERAL = {"mean": [0, 0], "kappa": 0.1, "dof": 5, "scale": [[2, 0], [0, 3]]}
INDEPENDENT = {"kind": "independent", "mean": 0, "mean_variance": 9, "shape": 3, "rate": 2}
GAMMA = {"shape": 2, "rate": 0.5}
MODELS = {
    "normal": {"family": "normal", "prior": NORMAL},
    "independent": {"family": "normal", "prior": INDEPENDENT},
    "lognormal": {"family": "lognormal", "prior": NORMAL},
    "exponential": {"family": "exponential", "prior": GAMMA},
    "pareto": {"family": "pareto", "prior": GAMMA, "minimum": 1},
    "poisson": {"family": "poisson", "prior": GAMMA},
    "multivariate": {"family": "multivariate_normal", "prior": SEVERAL},
    "diagonal": {"family": "multivariate_normal", "prior": SEVERAL, "covariance": "diagonal"},
    "rounded normal": {"family": "normal", "prior": NORMAL, "resolution": 1.5},
    "rounded exponential": {"family": "exponential", "prior": GAMMA, "resolution": 0.3},
    "rounded multivariate": {"family": "multivariate_normal", "prior": SEVERAL, "resolution": 1.5},
    "missing cells": {"family": "multivariate_normal", "prior": SEVERAL, "missing": "model"},
    "limits": {"family": "multivariate_normal", "prior": SEVERAL, "limits": {"lower": 0.0}},
    "censored counts": {"family": "poisson", "prior": GAMMA, "limits": {"upper": 0.0}},
    "intervals": {"family": "lognormal", "prior": NORMAL, "intervals": True},
    "errors": {"family": "multivariate_normal", "prior": SEVERAL, "errors": 0.0},
}
# Unequal concentrations give the labels a meaning, so that a component's interval can be judged.
LABELLED = {"components": 2, "weights": {"concentration": [3, 1]}}
METHODS = {
    "auto": {"components": 2, "weights": {"concentration": 1}},
    "auto, labelled": LABELLED,
    "auto, k unknown": {"components_prior": {"kind": "uniform", "most": 3}},
    "gibbs": LABELLED | {"method": "gibbs"},
    "langevin": LABELLED | {"method": {"name": "langevin", "relabel": True}},
    "parallel_tempering": LABELLED | {"method": "parallel_tempering"},
    "importance": LABELLED | {"method": "importance"},
    "slice": {"components": "infinite", "weights": {"concentration": 1}},
}
GALAXY_PRIOR = {"mean": 20.8315, "kappa": 0.00165391, "shape": 0.940997, "rate": 0.340927}
GALAXY_EVIDENCE = {2: (-238.486, 0.002), 4: (-225.68, 0.03), 5: (-225.24, 0.04), 6: (-225.19, 0.02)}


def draw_component(model, rng):
    """A component's location, as results name it first, and a function that draws one row."""
    prior, family = model["prior"], model["family"]
    if family == "multivariate_normal":
        scale = np.array(prior["scale"], dtype=float)
        covariance = stats.invwishart.rvs(prior["dof"], scale, random_state=rng)
        if model.get("covariance") == "diagonal":
            covariance = np.diag(np.diag(scale) / rng.chisquare(prior["dof"], len(scale)))
        mean = rng.multivariate_normal(prior["mean"], covariance / prior["kappa"])
        return mean[0], lambda: rng.multivariate_normal(mean, covariance)
    gamma = rng.gamma(prior["shape"], 1 / prior["rate"])
    if family in ("normal", "lognormal"):
        mean = rng.normal(0, np.sqrt(prior.get("mean_variance") or 1 / gamma / prior["kappa"]))
        return mean, lambda: getattr(rng, family)(mean, gamma**-0.5)
    return gamma, {
        "exponential": lambda: rng.exponential(1 / gamma),
        "pareto": lambda: 1 + rng.pareto(gamma),
        "poisson": lambda: rng.poisson(gamma),
    }[family]


def draw_labels(options, rng):
    """Each row's component, and the weights if they are finitely many."""
    if options.get("components") == "infinite":
        labels = []
        for row in range(ROWS):
            labels.append(rng.choice([*labels, row]))
        return np.unique(labels, return_inverse=True)[1], None
    k = options.get("components") or rng.integers(1, options["components_prior"]["most"] + 1)
    weights = rng.dirichlet(np.full(k, options.get("weights", {}).get("concentration", 1)))
    return rng.choice(k, ROWS, p=weights), weights


def record(model, values, rng):
    """The data as they would be written down, with the options that say how."""
    if step := model.get("resolution"):
        return step * np.round(values / step), model
    if "missing" in model:
        # At random, but not completely: whether a value is missing depends on the one beside it.
        values[2:, 1][values[2:, 0] > np.median(values[:, 0])] = np.nan
    if "limits" in model:
        # A limit at one of the values keeps a column from lying wholly past it, and hides no more
        # than the ranks do.
        ordered = np.sort(values, axis=0)
        lower, upper = np.nextafter(ordered[3], -np.inf), ordered[-4] + 1
        limits = {"lower": lower.tolist()} if "lower" in model["limits"] else {"upper": upper}
        return values, model | {"limits": limits}
    if "intervals" in model:
        lower = 3 ** np.floor(np.log(values) / np.log(3))
        return np.c_[lower, 3 * lower], model
    if "errors" in model:
        errors = rng.uniform(0, 2, values.shape)
        return values + errors * rng.normal(size=values.shape), model | {"errors": errors}
    return values, model


def rank_of_count(chances, truth, rng):
    """Ties are broken at random, so that a right posterior gives a uniform rank."""
    return sum(p for k, p in chances.items() if k < truth) + rng.random() * chances.get(truth, 0)


def has_exact_sums(model):
    plain = model.keys() <= {"family", "prior", "covariance", "minimum"}
    return plain and model["prior"].get("kind") != "independent"


def trial(model, options, seed):
    """Yield (measure, value): a rank from 0 to 1, or whether something was covered."""
    rng = np.random.default_rng(seed)
    labels, weights = draw_labels(options, rng)
    count = labels.max() + 1 if weights is None else len(weights)
    locations, makers = zip(*(draw_component(model, rng) for _ in range(count)), strict=True)
    values, given = record(model, np.array([makers[label]() for label in labels], dtype=float), rng)
    fit = mixcore.fit(values, seed=seed, progress=False, **given, **options)
    result, draws = fit.result, fit.draws()
    yield "converged", result.diagnostics.converged
    if result.clusters:
        chances = {int(k): p for k, p in result.clusters.probabilities.items()}
        yield "rank", rank_of_count(chances, count, rng)
        return
    if result.comparison:
        chances = softmax([each.log_evidence.value for each in result.comparison])
        numbers = [each.components for each in result.comparison]
        yield "rank", rank_of_count(dict(zip(numbers, chances, strict=True)), count, rng)
        return
    name = list(draws)[1]
    located = draws[name][..., 0] if draws[name].ndim > 3 else draws[name]
    yield "rank", ((draws["weight"] * located).sum(axis=-1) < weights @ locations).mean()
    first, labelled = result.components[0].summaries(), options["weights"] == LABELLED["weights"]
    for summary, truth in ((first["weight"], weights[0]), (first[name], locations[0])) * labelled:
        yield "interval", np.ravel(summary.lower)[0] <= truth <= np.ravel(summary.upper)[0]
    if has_exact_sums(model):
        exact = mixcore.fit(values, progress=False, **given, **options | {"method": "exact"}).result
        if labelled:
            error = first["weight"].mean - exact.components[0].weight.mean
            yield "mcse", abs(error) <= 2 * first["weight"].mcse
        if evidence := result.log_evidence:
            yield "evidence", abs(evidence.value - exact.log_evidence.value) <= 2 * evidence.se


def show(name, measures):
    ranks = measures["rank"]
    shares = [
        f"{np.mean(found):.3f} of {len(found):<4}" if (found := measures[each]) else "-"
        for each in ("interval", "mcse", "evidence", "converged")
    ]
    cells = [f"{stats.kstest(ranks, 'uniform').pvalue:.3f} of {len(ranks):<4}", *shares]
    print(f"{name:24}" + "".join(f"{cell:16}" for cell in cells), flush=True)


def galaxies():
    covered = []
    for (k, (value, doubt)), seed in itertools.product(GALAXY_EVIDENCE.items(), range(8)):
        options = {"components": k, "prior": GALAXY_PRIOR, "weights": {"concentration": 4}}
        evidence = mixcore.fit(GALAXIES, seed=seed, progress=False, **options).result.log_evidence
        covered.append(abs(evidence.value - value) <= 2 * np.hypot(evidence.se, doubt))
    print(f"Galaxies: two standard errors of the evidence covered {sum(covered)} of {len(covered)}")


def main(data_sets):
    pairs = [
        (model, method)
        for model, method in itertools.product(MODELS, METHODS)
        if method != "importance" or has_exact_sums(MODELS[model])
    ]
    found = defaultdict(lambda: defaultdict(list))
    for seed, (model, method) in zip(range(data_sets), itertools.cycle(pairs)):
        for measure, value in trial(MODELS[model], METHODS[method], seed):
            for name in (model, method, "all"):
                found[name][measure].append(value)
    headings = "ranks: KS p", "95% intervals", "2 mcse", "2 se, evidence", "converged"
    print(" " * 24 + "".join(f"{heading:16}" for heading in headings))
    for name in (*MODELS, *METHODS, "all"):
        if found[name]:
            show(name, found[name])
    galaxies()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
