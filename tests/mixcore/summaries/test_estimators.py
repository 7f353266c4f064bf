"""Each estimator against its definition, written out afresh with scipy."""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import softmax

from mixcore.inference.engine import run_here
from mixcore.inference.run import draws_of
from mixcore.spec.errors import InputError
from mixcore.summaries.components import states_of
from mixcore.summaries.estimators.local import LocalLoss
from mixcore.summaries.estimators.quadrature import window
from tests.support.cases import CASES, ESTIMATORS, outcome_of, problem_for, three_normals

GIBBS = {"name": "gibbs", "warmup": 200, "draws": 100}
rng = np.random.default_rng(0)
TWO = rng.integers(2, size=120)
NORMALS, WAITS = rng.normal(3 * TWO, 1 + TWO / 2), rng.exponential(1 + 9 * TWO)
PAIRS = rng.normal(size=(120, 2)) @ [[1, 0.6], [0, 0.8]] + 3 * TWO[:, None]

SAMPLES = {
    "normal": (NORMALS, {}, lambda x, p: stats.norm.logpdf(x, p[0], np.sqrt(p[1]))),
    "exponential": (WAITS, {}, lambda x, p: stats.expon.logpdf(x, scale=1 / p[0])),
    "poisson": (rng.poisson(2 + 8 * TWO), {}, lambda x, p: stats.poisson.logpmf(x, p[0])),
    "lognormal": (
        np.exp(NORMALS / 3),
        {},
        lambda x, p: stats.lognorm.logpdf(x, np.sqrt(p[1]), scale=np.exp(p[0])),
    ),
    "pareto": (
        2 * np.exp(WAITS / 20),
        {"minimum": 2},
        lambda x, p: stats.pareto.logpdf(x, p[0], scale=2),
    ),
    "multivariate_normal": (
        PAIRS,
        {},
        lambda x, p: stats.multivariate_normal.logpdf(x, p[:2], [p[2:4], p[3:]]),
    ),
}


@cache
def fitted(family):
    values, model, _ = SAMPLES[family]
    model = {"family": family, "components": 2} | model
    problem = problem_for(values, model=model, method=GIBBS, estimators=ESTIMATORS)
    outcome = run_here(problem)
    parameters = outcome.posterior.parameters
    draws = draws_of(problem, states_of(problem.blocks, parameters), parameters)
    return outcome.result.estimates, draws


def rows_of(estimate):
    """(component, 1 + constrained)."""
    return np.array(
        [
            np.concatenate(
                [
                    np.ravel(v) if np.ndim(v) < 2 else np.array(v)[np.tril_indices(2)]
                    for v in own.values()
                ]
            )
            for own in estimate.components
        ]
    )


def log_mixture(family, x, rows):
    return np.logaddexp.reduce([np.log(row[0]) + SAMPLES[family][2](x, row[1:]) for row in rows])


def plain_grid(family, draws):
    """Points and their weights over the window, by the trapezium rule."""
    low, high = window(draws)
    if family == "poisson":
        return np.arange(high[0] // 1 + 1), 1.0
    if family == "multivariate_normal":
        axes = np.linspace(low, high, 70).T
        return np.array(list(itertools.product(*axes))), np.prod((high - low) / 69)
    x = draws.blocks.schema.untransform(low + (high - low) * np.linspace(0, 1, 1500)[:, None] ** 2)[
        :, 0
    ]
    return x, np.convolve(np.diff(x), [0.5, 0.5])


@cache
def plain_losses(family):
    draws = fitted(family)[1]
    x, weights = plain_grid(family, draws)
    logs = np.array([log_mixture(family, x, rows) for rows in draws.parameters])
    curves = np.exp(logs)

    def losses(rows):
        own = log_mixture(family, x, rows)
        gaps = curves - np.exp(own)
        terms = {"l2": gaps * gaps, "kl": gaps * (logs - own)}
        return {name: (weights * term.mean(axis=0)).sum() for name, term in terms.items()}

    return losses


@pytest.mark.parametrize("loss", ["l2", "kl"])
@pytest.mark.parametrize("family", SAMPLES)
def test_global_estimates_minimise_their_loss(family, loss):
    (estimates, draws), losses = fitted(family), plain_losses(family)
    best = rows_of(estimates[loss])
    least = losses(best)[loss]
    # Several columns are integrated over 4,000 random nodes.
    error = 4.5 / np.sqrt(4000) if family == "multivariate_normal" else 1e-3
    assert estimates[loss].expected_loss == pytest.approx(least, rel=error)
    assert least < losses(rows_of(estimates["cluster"]))[loss]
    for draw in draws.parameters[::40]:
        for step in (-0.1, 0.1):
            assert least < losses(best + step * (draw - best))[loss]


@pytest.mark.parametrize("family", ["normal", "poisson"])
def test_the_local_estimate_is_as_low_as_annealing_reaches(family):
    estimates, draws = fitted(family)
    loss = LocalLoss(draws)

    def nearest(states):
        gaps = loss.points(states)[..., None, :] - loss.references
        return np.linalg.norm(gaps, axis=-1).min(axis=-2)

    distances = nearest(draws.states[1::2])
    mean, variance = distances.mean(axis=0), distances.var(axis=0)

    def plain(flat):
        state = flat.reshape(2, -1).copy()
        state[:, 0] = np.log(softmax(state[:, 0]))
        return np.mean((nearest(state) - mean) ** 2 + variance)

    found, clustered = (
        plain(states_of(draws.blocks, rows_of(estimates[name]))) for name in ("local", "cluster")
    )
    bounds = optimize.Bounds(draws.states.min(axis=0).ravel(), draws.states.max(axis=0).ravel())
    annealed = optimize.dual_annealing(plain, bounds, maxfun=3000, rng=0).fun
    assert estimates["local"].expected_loss == pytest.approx(found)
    assert found < min(clustered, annealed * (1 + 1e-3))


@pytest.mark.parametrize("family", SAMPLES)
def test_em_reaches_a_maximum_of_the_likelihood(family):
    estimates, draws = fitted(family)
    best = rows_of(estimates["em"])

    def log_likelihood(rows):
        return log_mixture(family, SAMPLES[family][0], rows).sum()

    for draw in draws.parameters[::20]:
        for step in (-0.01, 0.01, 1):
            assert log_likelihood(best + step * (draw - best)) < log_likelihood(best)


def test_em_falls_back_on_the_posterior_mode_where_the_likelihood_is_unbounded():
    settings = {"model": {"components": 2, "resolution": 0}, "method": GIBBS, "estimators": ["em"]}
    result = outcome_of([0] * 20 + [1] * 20, **settings).result
    assert any("posterior mode" in warning for warning in result.diagnostics.warnings)
    for component, mean in zip(result.estimates["em"].components, [0, 1], strict=True):
        assert component["mean"] == pytest.approx(mean, abs=0.01)
        assert component["variance"] > 1e-6


def test_em_gives_each_of_two_rounded_values_its_share():
    """By default ties are rounded values, whose likelihood is greatest at their frequencies."""
    settings = {"model": {"components": 2}, "method": GIBBS, "estimators": ["em"]}
    result = outcome_of([0] * 20 + [1] * 20, **settings).result
    assert result.provenance.model.resolution == [1]
    weights, means, variances = rows_of(result.estimates["em"]).T
    below = stats.norm.cdf([[-0.5], [0.5], [1.5]], means, np.sqrt(variances)) @ weights
    assert np.diff(below) == pytest.approx([0.5, 0.5], abs=0.02)


@pytest.mark.parametrize("family", SAMPLES)
def test_plug_in_densities_are_those_of_the_estimates(family):
    for estimate in fitted(family)[0].values():
        rows, curve = rows_of(estimate), estimate.density
        assert rows[:, 0].sum() == pytest.approx(1)
        if family == "multivariate_normal":
            rows, curve = rows[:, [0, 2, 5]], estimate.marginals[1]
        law = "normal" if family == "multivariate_normal" else family
        assert curve.mean == pytest.approx(np.exp(log_mixture(law, np.array(curve.x), rows)))


@cache
def overlapping():
    method = GIBBS | {"draws": 400}
    model = {"components": 3, "prior": {"mean": three_normals(100).mean()}}
    outcome = outcome_of(three_normals(100), model=model, method=method, estimators=ESTIMATORS[:4])
    return outcome.result.estimates, outcome.posterior.parameters.reshape(-1, 3, 3)


@pytest.mark.parametrize(("name", "key"), [("weight", 0), ("location", 1), ("scale", 2)])
def test_orderings_average_the_sorted_draws(name, key):
    estimates, draws = overlapping()
    expected = np.mean([sorted(draw, key=lambda row: row[key]) for draw in draws], axis=0)
    assert rows_of(estimates[f"order_{name}"]) == pytest.approx(expected)


def test_clustering_follows_the_papers_recursion():
    estimates, draws = overlapping()
    orders = np.array(list(itertools.permutations(range(3))))
    centre, variance = draws[:100].mean(axis=0), draws[:100].var(axis=0)
    for count, draw in enumerate(draws[100:], 101):
        draw = draw[orders[((draw[orders] - centre) ** 2 / variance).sum(axis=(1, 2)).argmin()]]
        old, centre = centre, centre + (draw - centre) / count
        variance = ((count - 1) * (variance + (old - centre) ** 2) + (draw - centre) ** 2) / count
    order = np.argsort(centre[:, 1])
    gaps = np.abs(rows_of(estimates["cluster"]) - centre[order]) / np.sqrt(variance[order])
    # Updating in batches must matter less than the error of even independent draws.
    assert gaps.max() < 1 / np.sqrt(len(draws))


def estimates_of(values, **model):
    return outcome_of(values, model=model, method=GIBBS, estimators=ESTIMATORS).result.estimates


def test_what_is_fixed_stays_fixed():
    for weights in ([0.3, 0.7], [0.25, 0.5, 0.25]):
        for estimate in estimates_of(NORMALS, weights={"fixed": weights}).values():
            assert rows_of(estimate)[:, 0] == pytest.approx(weights, rel=1e-12)
    prior = CASES["known"].model["prior"]
    known = np.transpose([prior["mean"], prior["variance"]])
    for model in ({}, {"weights": {"fixed": [0.2, 0.3, 0.5]}}):
        for estimate in estimates_of(CASES["known"].values, prior=prior, **model).values():
            assert rows_of(estimate)[:, 1:] == pytest.approx(known)


@pytest.mark.parametrize(("shift", "scale"), [(1e6, 1), (0, 1e-12), (-3e80, 1e80)])
def test_estimates_shift_and_rescale_with_the_data(shift, scale):
    plain = fitted("normal")[0]
    for name, moved in estimates_of(shift + scale * NORMALS, components=2).items():
        restored = (rows_of(moved) - [0, shift, 0]) / [1, scale, scale**2]
        assert restored == pytest.approx(rows_of(plain[name]), abs=2e-3), name
        if moved.expected_loss is not None:
            unit = scale if name == "l2" else 1
            assert moved.expected_loss * unit == pytest.approx(plain[name].expected_loss, rel=1e-4)


HARD = {
    "one component": (NORMALS, {"components": 1}),
    "too many components": ([1, 1, 2, 2, 2], {"components": 4}),
    "one point": ([4.2], {"components": 2, "prior": {"kappa": 1, "shape": 2, "rate": 1}}),
    "tiny concentration": (NORMALS, {"components": 10, "weights": {"concentration": 1e-6}}),
    "vague prior": (NORMALS, {"components": 4, "prior": {"shape": 1e-3, "rate": 1e-3}}),
    "vague lognormal": (WAITS, {"family": "lognormal", "components": 4, "prior": {"shape": 1e-3}}),
    "far count": ([0, 1, 2, 9, 10, 11, 100_000], {"family": "poisson", "components": 3}),
    "all zeros": ([0] * 9, {"family": "poisson", "components": 2}),
    "zero waits": ([0, 0, 0, 1, 2, 5], {"family": "exponential", "components": 2}),
    "collinear": ([[1, 2], [2, 4], [3, 6], [9, 18]], {"components": 2}),
    "tiny columns": (
        1e-90 * np.c_[PAIRS, PAIRS[::-1]],
        {"components": 2, "covariance": "diagonal"},
    ),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", HARD)
def test_hard_inputs_get_finite_estimates(name):
    values, model = HARD[name]
    for estimate in estimates_of(values, **model).values():
        assert sum(own["weight"] for own in estimate.components) == pytest.approx(1)
        assert all(np.isfinite(v).all() for own in estimate.components for v in own.values())


@pytest.mark.slow
def test_many_columns_refuse_only_the_losses():
    values = np.random.default_rng(0).normal(size=(800, 50)) + 5 * np.repeat([[0], [1]], 400, 0)
    settings = {"model": {"components": 2}, "method": {"name": "gibbs", "warmup": 5, "draws": 10}}
    for name in ("local", "l2", "kl"):
        with pytest.raises(InputError, match="at most 10 columns") as refusal:
            problem_for(values, estimators=["em", name], **settings)
        assert refusal.value.field == "estimators[1]"
    result = outcome_of(values, estimators=["order_location", "cluster", "em"], **settings).result
    for estimate in result.estimates.values():
        assert len(estimate.marginals) == 50
        assert estimate.components[1]["mean"] == pytest.approx(values[400:].mean(axis=0), abs=0.1)
