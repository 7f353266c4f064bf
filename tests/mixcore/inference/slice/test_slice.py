"""Infinite mixtures as a user meets them: requests, mixing, hard inputs and one seed's answer."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import mixcore
from mixcore.inference.chains import plan as chains
from mixcore.inference.slice import plan, room
from mixcore.runtime import packets
from mixcore.spec.errors import InputError
from tests.support.cases import EIGHT, EIGHT_PRIOR, Z, outcome_of, problem_for, three_normals
from tests.support.strata import interrupted_outcome

INFINITE = {"components": "infinite"}
SHORT = {"warmup": 50, "draws": 15}
SHARES = [0.3, 0.25, 0.2, 0.15, 0.1]
SIX = np.array([0, 0.1, 0.2, 5, 5.1, 5.2])


def five_groups(size, columns):
    rng = np.random.default_rng(0)
    labels = rng.choice(5, size, p=SHARES)
    centres = np.c_[8 * np.arange(5), 8 * rng.normal(size=(5, columns - 1))]
    return centres[labels] + rng.normal(size=(size, columns)), labels


@pytest.mark.parametrize("settings", [{"model": INFINITE}, {"method": {"name": "slice"}}])
def test_either_half_of_the_request_implies_the_other(settings):
    resolved = problem_for(EIGHT, **settings).settings
    assert (resolved.model.components, resolved.method.name) == ("infinite", "slice")
    assert resolved.model.weights.model_dump(exclude_none=True) == {
        "concentration": {"shape": 1, "rate": 1},
        "discount": 0,
    }


@pytest.mark.parametrize(
    ("model", "settings", "field", "cure"),
    [
        ({"components": 2}, {"method": {"name": "slice"}}, "model.components", '"infinite"'),
        ({"components": [1, 2]}, {"method": {"name": "slice"}}, "model.components", "auto"),
        ({}, {"method": {"name": "gibbs"}}, "method.name", "use slice or auto"),
        ({}, {"method": {"name": "exact"}}, "method.name", "use slice or auto"),
        ({}, {"method": {"target_evidence_se": 0.1}}, "method.target_evidence_se", "leave"),
        ({}, {"estimators": ["l2"]}, "estimators", "leave them out"),
        ({"prior": {"kind": "known", "mean": [0], "variance": [1]}}, {}, "model.prior.kind", "use"),
        ({"prior": {"mean": [0, 1]}}, {}, "model.prior.mean", "give their number"),
        ({"weights": {"fixed": [0.5, 0.5]}}, {}, "model.weights.fixed", "give their number"),
        ({"weights": {"concentration": 1e4}}, {}, "model.weights.concentration", "1000"),
        (
            {"weights": {"concentration": {"shape": 1, "rate": 1e-6}}},
            {},
            "model.weights.concentration",
            "1000",
        ),
    ],
)
def test_refusals_name_the_cure(model, settings, field, cure):
    with pytest.raises(InputError, match=cure) as refusal:
        problem_for(EIGHT, model=INFINITE | model, **settings)
    assert refusal.value.field == field


@pytest.mark.parametrize(("limit", "most"), [("MOST_ATOMS", 50), ("MOST_CLUSTERS", 5)])
def test_a_mixture_that_outgrows_a_limit_is_refused_and_not_truncated(monkeypatch, limit, most):
    monkeypatch.setattr(room, limit, most)
    with pytest.raises(InputError, match=f"grew past {most} .*lower the concentration"):
        outcome_of(EIGHT, model=INFINITE | {"weights": {"concentration": 200}})


def test_walkers_example_shows_its_three_modes():
    rng = np.random.default_rng(0)
    values = rng.normal(rng.choice([-4, 0, 8], 50))
    prior = {"kind": "independent", "mean": 0, "mean_variance": 10, "shape": 0.5, "rate": 0.5}
    weights = {"concentration": {"shape": 0.1, "rate": 0.1}}
    result = outcome_of(values, model=INFINITE | {"prior": prior, "weights": weights}).result
    assert result.diagnostics.converged
    peaks = find_peaks(result.density.mean)[0]
    assert np.array(result.density.x)[peaks] == pytest.approx([-4, 0, 8], abs=0.6)
    assert [part.mean.mean for part in result.components] == pytest.approx([-4, 0, 8], abs=0.6)


@pytest.mark.parametrize(
    ("size", "columns", "draws"),
    [pytest.param(100_000, 1, 150, marks=pytest.mark.slow), (3000, 4, 400)],
)
def test_chains_from_different_starts_agree_on_five_groups(size, columns, draws):
    values, labels = five_groups(size, columns)
    fit = mixcore.fit(values, model=INFINITE, method={"draws": draws}, seed=1)
    assert fit.result.diagnostics.converged
    weights = [part.weight.mean for part in fit.result.components]
    assert weights == pytest.approx(np.bincount(labels) / size, abs=0.005)
    assert (fit.assignments().cluster == labels).mean() > 0.999


def test_one_cluster_splits_into_five_in_many_columns(monkeypatch):
    monkeypatch.setattr(plan, "starts_from", lambda *_: [{"stats": None, "clusters": 1}])
    method = {"chains": 1, "warmup": 60, "draws": 10}
    result = outcome_of(five_groups(2000, 10)[0], model=INFINITE, method=method).result
    assert result.clusters.probabilities == {"5": 1.0}


@pytest.mark.slow
def test_the_coreset_is_refined_until_it_serves():
    rng = np.random.default_rng(0)
    values = rng.normal(10 * rng.integers(25, size=6000), 0.3)
    outcome = outcome_of(values, model=INFINITE, method={"chains": 1, "warmup": 140, "draws": 40})
    assert outcome.chains[0].acceptance > 0.5
    assert len(outcome.result.components) == 25


def test_billions_of_tied_observations_cost_only_their_distinct_values():
    rates, values = np.array([1.0, 9.0]), np.arange(40)
    chances = np.exp(-rates[:, None]) * np.cumprod(np.c_[[1, 1], rates[:, None] / values[1:]], 1)
    counts = np.random.default_rng(0).poisson(1e9 * np.array([0.7, 0.3]) @ chances)
    model = INFINITE | {"family": "poisson"}
    outcome = outcome_of(values, counts=counts, model=model, method={"draws": 100})
    assert outcome.posterior.predict([0, 4, 9]).density == pytest.approx(
        counts[[0, 4, 9]] / counts.sum(), rel=1e-3
    )


@pytest.mark.parametrize(
    ("values", "model", "clusters"),
    [
        ([0] * 20 + [1] * 20, {"resolution": 0}, 2),
        ([0] * 20 + [1] * 20, {}, None),
        ([3, 3, 3], {"prior": EIGHT_PRIOR}, 1),
        ([4.2], {"prior": EIGHT_PRIOR}, 1),
        ([0, 1, 2, 9, 10, 11, 100_000], {"family": "poisson"}, 3),
        ([[1, 2], [2, 4], [3, 6], [9, 18]], {}, None),
        ([[1, 2], [2, 4.5], [3, 5], [9, 18]], {"prior": {"dof": 1.01}}, None),
        (SIX, {"weights": {"concentration": 1e-6}, "prior": {"mean": 2.6}}, 2),
        (SIX, {"weights": {"concentration": {"shape": 1e-3, "rate": 1e-3}}}, None),
        (SIX, {"weights": {"discount": 0.999999}}, None),
        (SIX, {"prior": {"mean": 0, "kappa": 1e-6, "shape": 1e-3, "rate": 1e-3}}, None),
    ],
)
def test_hard_inputs_give_finite_answers(values, model, clusters):
    fit = mixcore.fit(values, model=INFINITE | model, method={"draws": 200}, seed=1)
    assert len(fit.result.components) == (clusters or len(fit.result.components))
    assert all(np.isfinite(draws).all() for draws in fit.draws().values())
    assert np.isfinite(fit.simulate(500, seed=0)).all()
    far = fit.predict(np.full((1, *np.shape(values)[1:]), 1e6))
    assert np.isfinite(far.log_density).all()
    assert np.sum(far.membership + fit.assignments().membership, axis=1) == pytest.approx(1)


@pytest.mark.parametrize(("shift", "scale"), [(1e9, 1), (0, 1e-12)])
def test_units_do_not_matter(shift, scale):
    plain, moved = (
        outcome_of(values, model=INFINITE, method={"draws": 1000}).result
        for values in (SIX, shift + scale * SIX)
    )
    error = np.hypot(plain.clusters.mcse, moved.clusters.mcse)
    assert abs(plain.clusters.mean - moved.clusters.mean) < Z * error
    means = [(part.mean.mean - shift) / scale for part in moved.components]
    assert means == pytest.approx([0.1, 5.1], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("columns", [1, 2])
def test_one_seed_gives_one_answer_however_the_work_is_cut(monkeypatch, columns):
    values = np.c_[three_normals(700), three_normals(700, 1)][:, :columns]
    # So many atoms that the first room for them runs out.
    settings = {"model": INFINITE | {"weights": {"concentration": 15}}, "method": SHORT}
    whole = outcome_of(values, shards=1, **settings)
    monkeypatch.setattr(chains, "PIECE_SECONDS", 0.002)
    cut = interrupted_outcome(values, shards=3, **settings)
    assert (cut.result, cut.chains) == (whole.result, whole.chains)
    assert packets.encode(cut.posterior.to_packet()) == packets.encode(whole.posterior.to_packet())
    assert len({float(last) for last in whole.posterior.traces["log_likelihood"][:, -1]}) == 4
