import numpy as np
import pytest

from mixcore.inference.engine import resolve
from mixcore.spec.errors import InputError
from tests.support.cases import CASES, EIGHT, PAIRS, problem_for

GAMMA, WISHART = {"shape": 1, "rate": 1}, {"dof": 3, "scale": [[1, 0], [0, 1]]}


CHAIN_METHODS = ["gibbs", "random_walk", "langevin", "tempered_transitions", "parallel_tempering"]


@pytest.mark.parametrize("name", CASES)
def test_defaults_are_echoed_and_resolving_twice_changes_nothing(name):
    model = CASES[name].model
    if name != "known":
        model = model | {"prior": {"kind": model["prior"].get("kind", "conjugate")}}
    problem = problem_for(CASES[name].values, model=model, seed=None)
    settings = problem.settings
    assert settings.seed is not None
    for prior in (block.family.prior for block in problem.blocks):
        assert all(getattr(prior.given, field) is not None for field in prior.fields)
    assert resolve(settings, problem.observations) == settings


@pytest.mark.parametrize("method", ["importance", "exact"])
def test_a_method_that_cannot_share_keeps_a_fixed_default_and_names_those_that_can(method):
    settings = {"method": {"name": method}}
    prior = problem_for(EIGHT, model={"components": 2}, **settings).settings.model.prior
    assert prior.rate_prior is None
    for values, model in (
        (EIGHT, {"prior": {"rate_prior": GAMMA}}),
        (PAIRS, {"covariance": "tied"}),
    ):
        with pytest.raises(InputError, match="use one of auto, gibbs"):
            problem_for(values, model=model | {"components": 2}, **settings)


@pytest.mark.parametrize("method", CHAIN_METHODS)
def test_the_choice_of_a_chain_method_leaves_the_default_model_alone(method):
    rng = np.random.default_rng(0)
    rows = np.c_[rng.normal(size=(60, 2)).round(), rng.poisson(3, 60), rng.exponential(size=60)]
    model = {"components": 2, "families": {"x3": "poisson", "x4": "exponential"}}
    chosen, default = (
        problem_for(rows, model=model, method={"name": name}).settings.model
        for name in (method, "auto")
    )
    assert chosen == default
    assert default.prior.blocks["x1"].scale_prior


def test_a_request_that_gives_any_hyperparameter_gets_no_hyperprior():
    assert problem_for(EIGHT).settings.model.prior.rate_prior
    model = problem_for(EIGHT, model={"prior": {"kappa": 0.1}}).settings.model
    assert (model.prior.rate_prior, model.weights.concentration) == (None, 1)


def test_a_list_of_hyperparameters_gives_the_number_of_components():
    assert problem_for(EIGHT, model={"prior": {"mean": [-3, 0, 8]}}).components == 3
    assert problem_for(PAIRS, model={"prior": {"mean": [[0, 0]] * 4}}).components == 4
    assert problem_for(PAIRS, model={"prior": {"mean": [0, 0]}}).settings.model.components is None


@pytest.mark.parametrize(
    ("values", "model", "field"),
    [
        (EIGHT, {"components": 2, "prior": {"mean": [1, 2, 3]}}, "model.prior.mean"),
        (EIGHT, {"components": [2, 3], "prior": {"rate": [1, 2]}}, "model.prior.rate"),
        (EIGHT, {"prior": {"mean": []}}, "model.prior.mean"),
        (EIGHT, {"prior": {"mean": [[1, 2], [3]]}}, "model.prior.mean"),
        (EIGHT, {"prior": {"dof": 3}}, "model.prior.dof"),
        (EIGHT, {"prior": {"rate": 1e300}}, "model.prior"),
        (EIGHT, {"prior": {"kind": "known", "mean": [1, 2]}}, "model.prior"),
        (EIGHT, {"prior": {"shape": 1e-30}}, "model.prior.shape"),
        (EIGHT, {"weights": {"fixed": [0.5, 0.6]}}, "model.weights.fixed"),
        (EIGHT, {"weights": {"fixed": [0.5, 0.5], "concentration": 1}}, "model.weights"),
        (EIGHT, {"weights": {"discount": 0.5}}, "model.weights.discount"),
        (EIGHT, {"covariance": "full"}, "model.covariance"),
        ([1, 2], {"family": "pareto"}, "model.minimum"),
        ([1, 2], {"family": "poisson", "prior": {"kind": "known"}}, "model.prior.kind"),
        (PAIRS, {"family": "binomial", "families": {"x2": "normal"}}, "data.trials"),
        (PAIRS, {"prior": {"mean": [1, 2, 3]}}, "model.prior.mean"),
        (PAIRS, {"prior": {"dof": 1}}, "model.prior.dof"),
        (PAIRS, {"prior": {"scale": [[1, 2], [2, 1]]}}, "model.prior.scale"),
        (
            PAIRS,
            {"covariance": "diagonal", "prior": {"scale": [[2, 1], [1, 2]]}},
            "model.prior.scale",
        ),
        (
            EIGHT,
            {"components": 2, "components_prior": {"kind": "poisson"}},
            "model.components_prior",
        ),
        (EIGHT, {"prior": {"shape_prior": GAMMA}}, "model.prior.shape_prior"),
        (EIGHT, {"prior": {"mean": [1, 2], "rate_prior": GAMMA}}, "model.prior.mean"),
        (EIGHT, {"prior": {"rate_prior": GAMMA | {"shape": 1e-9}}}, "model.prior.rate_prior"),
        (EIGHT, {"prior": {"rate_prior": GAMMA | {"rate": 1e200}}}, "model.prior"),
        (EIGHT, {"prior": {"dof_prior": GAMMA}}, "model.prior.dof_prior"),
        (PAIRS, {"prior": {"rate_prior": GAMMA}}, "model.prior.rate_prior"),
        (PAIRS, {"prior": {"scale_prior": WISHART | {"dof": 1}}}, "model.prior.scale_prior.dof"),
        (
            PAIRS,
            {"prior": {"scale_prior": WISHART | {"scale": [[1]]}}},
            "model.prior.scale_prior.scale",
        ),
        (
            PAIRS,
            {"prior": {"scale_prior": WISHART | {"least": [1]}}},
            "model.prior.scale_prior.least",
        ),
        (
            PAIRS,
            {"covariance": "tied", "prior": {"scale_prior": WISHART}},
            "model.prior.scale_prior",
        ),
        (PAIRS, {"covariance": "tied", "prior": {"kappa": [1, 2]}}, "model.prior.kappa"),
        ([[1, 5], [2, 5]], {"left_out": []}, "model.prior"),
        ([list(range(51)), list(range(1, 52))], {"covariance": "full"}, "data.columns"),
    ],
)
def test_a_bad_model_is_refused_by_field(values, model, field):
    with pytest.raises(InputError) as refusal:
        problem_for(values, model=model)
    assert refusal.value.field == field
