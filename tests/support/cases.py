"""Small problems with exact answers, one for each family and kind of prior."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import get_args

import numpy as np

from mixcore.data import from_values
from mixcore.data.levels import Coding
from mixcore.inference.engine import Problem, resolve, run_here
from mixcore.model.observed import Observed
from mixcore.spec.request import EstimatorName, FitSettings
from mixcore.summaries.convergence import standard_error
from mixcore.summaries.density import log_densities
from tests.support.exact import ExactPosterior

# A comparison fails by chance about once in 150,000 at this many standard errors.
Z = 4.5
ESTIMATORS = list(get_args(EstimatorName))

EIGHT = [-4.6, -3.9, -3.1, -0.4, 0.3, 1.1, 7.4, 8.6]
EIGHT_PRIOR = {"mean": 0, "kappa": 0.05, "shape": 2, "rate": 2}
WAITS = [0.1, 0.2, 0.35, 0.5, 0.9, 1.4, 2.8, 4.1, 6.5, 11]
EVENTS = [0, 0, 1, 1, 2, 3, 7, 9, 10, 14]
PAIRS = [[-2.1, 0.4], [-1.6, 1.3], [-2.8, -0.5], [0.2, 0.1], [2.2, -1.9], [3.1, -2.2], [2.6, -0.8]]
PAIRS_PRIOR = {"mean": [0.5, -0.5], "kappa": 0.2, "dof": 4, "scale": [[2, 0.5], [0.5, 1]]}
GALAXY_PRIOR = {"mean": 20, "kappa": 0.01, "shape": 2, "rate": 2}
INDEPENDENT_GALAXY_PRIOR = {
    "kind": "independent",
    "mean": 20,
    "mean_variance": 100,
    "shape": 3,
    "rate": 20,
}
GALAXY_EVIDENCE = {1: -250.6016, 2: -237.251, 3: -224.714, 4: -222.954, 5: -221.65, 6: -220.78}
DOG_MODEL = {"prior": {"kind": "known", "mean": [0.591, 0.443], "variance": [0.058, 0.013]}}


@dataclass
class Case:
    values: list
    model: dict
    points: list

    @cached_property
    def exact(self):
        return ExactPosterior(self.values, self.model)


def _case(values, points, prior, components=2, **model):
    return Case(values, {"components": components, "prior": prior, **model}, points)


_AT, _AT_PAIRS, _GAMMA = [-4, 0.5, 8], [[-2, 0.5], [2.5, -1.5]], {"shape": 1, "rate": 1}
_DOF = {"shape": 3, "rate": 0.6}
_LINKED = {"mean": 0, "mean_variance": 2, "shape": 2, "rate": 0.4}
ANSWERS = [[0, 0, 0], [0, 0, 0], [0, 1, 0], [1, 0, 0], [1, 2, 1], [1, 2, 1], [1, 1, 1]]
_LEVELS = {"x1": ["0", "1"], "x2": ["0", "1", "2"], "x3": ["0", "1"]}
LINES = [
    [0.1, 0, 1],
    [1.2, 1, 0],
    [1.9, 2, 2],
    [3.2, 3, 1],
    [-0.8, 1, 1],
    [-2.3, 2, 0],
    [-2.9, 3, 2],
]
_LINE_PRIOR = {
    "mean": [0.3, 0.2, 0],
    "kappa": [0.1, 0.3, 1],
    "shape": 2,
    "rate": 0.6,
    "centre": [1, 0.5],
}
_MIXED = [[0, 0, -3.9], [1, 0, -3.1], [2, 1, -0.4], [7, 1, 1.1], [9, 2, 7.4], [14, 2, 8.6]]
CASES = {
    "normal": _case(EIGHT, _AT, EIGHT_PRIOR, 3),
    "independent": _case(
        EIGHT, _AT, {"kind": "independent", "mean": 1, "mean_variance": 30, "shape": 2, "rate": 3}
    ),
    "known": _case(EIGHT, _AT, {"kind": "known", "mean": [-3, 0, 6], "variance": [2, 9, 4]}, 3),
    "distinct": _case(
        EIGHT,
        _AT,
        EIGHT_PRIOR | {"mean": [-1, 3], "rate": [2, 4]},
        weights={"concentration": [2, 1]},
    ),
    "fixed": _case(EIGHT, _AT, EIGHT_PRIOR, weights={"fixed": [0.3, 0.7]}),
    "exponential": _case(WAITS, [0.2, 5], _GAMMA, family="exponential"),
    "poisson": _case(EVENTS, [1, 9], {"shape": 1, "rate": 0.2}, family="poisson"),
    "lognormal": _case(WAITS[1:9], [0.3, 4], EIGHT_PRIOR | {"rate": 1}, family="lognormal"),
    "pareto": _case(WAITS[1:9], [0.3, 4], _GAMMA, family="pareto", minimum=0.15),
    "multivariate": _case(PAIRS, _AT_PAIRS, PAIRS_PRIOR, family="multivariate_normal"),
    "diagonal": _case(
        PAIRS,
        _AT_PAIRS,
        PAIRS_PRIOR | {"scale": [[2, 0], [0, 1]]},
        family="multivariate_normal",
        covariance="diagonal",
    ),
    "student_t": _case(
        EIGHT[1:],
        _AT,
        {"mean": [0], "kappa": 0.1, "dof": 4, "scale": [[6]]} | _DOF,
        family="student_t",
    ),
    "student_t, two columns": _case(
        PAIRS[1:6],
        _AT_PAIRS,
        PAIRS_PRIOR | _DOF | {"kappa": 1, "dof": 6, "scale": [[12, -3], [-3, 6]]},
        family="student_t",
    ),
    "gamma": _case(WAITS[1:8], [0.3, 4], _LINKED, family="gamma"),
    "beta": _case([0.04, 0.1, 0.18, 0.45, 0.8, 0.9, 0.97], [0.1, 0.85], _LINKED, family="beta"),
    "negative_binomial": _case(
        [0, 0, 1, 2, 9, 14, 31], [1, 12], _LINKED | {"mean": 1.5}, family="negative_binomial"
    ),
    "von_mises": _case(
        [23.2, 0.4, 1.5, 7, 13.1, 14, 15.2], [0, 14], {"rate": 0.2}, family="von_mises", period=24
    ),
    "categorical": _case(
        ANSWERS,
        [[0, 0, 0], [1, 2, 1]],
        {"concentration": 0.7},
        family="categorical",
        levels=_LEVELS,
    ),
    "regression": _case(LINES, [[1, 1, 0], [-2, 2, 1]], _LINE_PRIOR, family="regression"),
    "binomial": _case(
        [[0, 6], [1, 9], [2, 20], [4, 8], [5, 5], [11, 12], [17, 21]],
        [[1, 10], [7, 8]],
        {"mean": 0.4, "concentration": 3},
        family="binomial",
        roles={"x2": "trials"},
    ),
    "exposure": _case(
        [[0, 0.5], [1, 3], [3, 7.5], [2, 0.4], [9, 2], [12, 2.5], [30, 6]],
        [[1, 2], [9, 1.5]],
        {"shape": 1, "rate": 0.4},
        family="poisson",
        roles={"x2": "exposure"},
    ),
    "conjugate blocks": _case(
        _MIXED,
        [[1, 0, -3], [9, 2, 7]],
        {
            "blocks": {
                "x1": {"shape": 1, "rate": 0.2},
                "x2": {"concentration": 1},
                "x3": EIGHT_PRIOR,
            }
        },
        families={"x1": "poisson", "x2": "categorical", "x3": "normal"},
        levels={"x2": _LEVELS["x2"]},
    ),
    "other blocks": _case(
        [[row[0], row[2] % 24] for row in _MIXED],
        [[1, 21], [9, 7]],
        {"blocks": {"x1": _LINKED | {"mean": 1.5}, "x2": {"rate": 0.3}}},
        families={"x1": "negative_binomial", "x2": "von_mises"},
        period=24,
    ),
}
FIRST_CASES = list(CASES)[:11]
"""Those of the normal and the gamma-rate families."""
CONJUGATE_CASES = [
    *(name for name in FIRST_CASES if name != "independent"),
    *("categorical", "regression", "binomial", "exposure", "conjugate blocks"),
]


_TIED_PAIRS = [[-2, 0], [-2, 0], [-2, 2], [2, -2], [2, -2], [4, -2]]
_NARROW, _NARROW_PAIRS = (
    EIGHT_PRIOR | {"rate": 0.6},
    PAIRS_PRIOR | {"scale": [[1.5, 0.5], [0.5, 1]]},
)
_SEVERAL = {"family": "multivariate_normal"}
ROUNDED_CASES = {
    "normal": _case([-4, -4, -4, -2, 2, 2, 2], [-4, 0, 2], _NARROW, resolution=2),
    "exponential": _case(
        [0, 0, 0, 2, 2, 8, 12], [0, 4], _GAMMA, family="exponential", resolution=2
    ),
    "lognormal": _case(
        [1, 1, 1, 1, 2, 6, 7], [1, 5], _NARROW | {"rate": 0.1}, family="lognormal", resolution=1
    ),
    "pareto": _case(
        [1, 1, 1, 2, 2, 5, 9], [1, 4], _GAMMA, family="pareto", minimum=0.8, resolution=1
    ),
    "multivariate": _case(_TIED_PAIRS, [[-2, 0], [2, -2]], _NARROW_PAIRS, resolution=2, **_SEVERAL),
    "one column of two": _case(
        _TIED_PAIRS, [[-2, 0], [2.5, -2]], _NARROW_PAIRS, resolution=[0, 2], **_SEVERAL
    ),
    "diagonal": _case(
        _TIED_PAIRS,
        [[-2, 0], [2, -2]],
        PAIRS_PRIOR | {"scale": [[0.6, 0], [0, 0.5]]},
        resolution=2,
        covariance="diagonal",
        **_SEVERAL,
    ),
}


def data_of(case):
    """As a request's `data`."""
    if roles := case.model.get("roles"):
        values, given = zip(*case.values, strict=True)
        return {"values": list(values), roles["x2"]: list(given)}
    if case.model.get("family") != "regression":
        return {"values": case.values}
    return {
        "values": [row[0] for row in case.values],
        "covariates": [row[1:] for row in case.values],
    }


def problem_for(values, counts=None, seed=1, **settings):
    """A row ends in its covariates, trials or exposure, as the model's `roles` list them."""
    settings, covariates = FitSettings(seed=seed, **settings), None
    if settings.model.family == "regression":
        values, covariates = np.array(values)[:, 0], np.array(values)[:, 1:]
    observations = from_values(
        values, counts, covariates=covariates, coding=Coding.of(settings.model)
    )
    if roles := settings.model.roles:
        observations = replace(observations, covariates=len(roles), roles=roles)
    return Problem(observations, resolve(settings, observations))


def simulated(blocks, state, labels, rng):
    """A row from each labelled component of a state, as the kernels take them."""
    shape, whole = (len(labels), blocks.schema.given), bool(blocks.model.roles)
    given = rng.integers(1, 9, shape) if whole else rng.normal(size=shape)
    rows = blocks.simulate(blocks.constrained(state[:, 1:]), labels, given, rng)
    return Observed(blocks, rows).sample


def outcome_of(values, **settings):
    return run_here(problem_for(values, **settings))


def samplers_of(outcome):
    """What ran the chains. A test of one of `auto`'s routes asserts it, since the routes change."""
    return {chain.sampler for chain in outcome.chains}


def three_normals(size, seed=0):
    """The overlapping normal example of Celeux, Hurn and Robert."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(3, size, p=[0.35, 0.22, 0.43])
    return rng.normal(np.array([-0.95, 1.1, 2.4])[labels], np.sqrt([0.5, 0.3, 0.2])[labels])


def three_exponentials(size, seed=0):
    """The exponential example of Celeux, Hurn and Robert."""
    rng = np.random.default_rng(seed)
    return rng.exponential(1 / rng.choice([0.25, 1.1, 5.4], size, p=[0.15, 0.22, 0.63]))


def assert_predicts(posterior, points, expected, precision=0.03):
    """The predictive density is within its own Monte Carlo error of `expected`."""
    rows = np.array(points, dtype=float).reshape(len(points), -1)
    curves = np.exp(log_densities(posterior.blocks, posterior.states, rows))
    error = standard_error(curves.reshape(*posterior.parameters.shape[:2], -1))
    assert (error < precision * expected).all(), "the run is too short to test anything"
    assert (np.abs(posterior.predict(points).density - expected) < Z * error).all()


def _sharing(name, values, hyperprior, **model):
    """One of CASES on fewer values, whose components now share unknown parameters."""
    case = CASES[name]
    return Case(values, case.model | model | {"prior": case.model["prior"] | hyperprior}, [])


_RATE = {"rate_prior": {"shape": 1.5, "rate": 1.0}}
_RATE_AND_SHAPE = {
    "rate_prior": {"shape": 2.0, "rate": 2.0, "least": 0.3},
    "shape_prior": {"shape": 3.0, "rate": 1.5},
}
_SCALE = {"scale_prior": {"dof": 4.0, "scale": [[0.4, 0.1], [0.1, 0.25]]}}
_SCALE_AND_DOF = {
    "scale_prior": {"dof": 4.0, "scale": [[0.2, -0.05], [-0.05, 0.1]], "least": [0.6, 0.2]},
    "dof_prior": {"shape": 3.0, "rate": 1.0},
}
_DIAGONAL = {"scale_prior": {"dof": 3.0, "scale": [[0.3, 0], [0, 0.2]], "least": [0.4, 0.1]}}
_FIVE_PAIRS = PAIRS[1:6]
SHARING_CASES = {
    "normal, rate": _sharing("normal", EIGHT[1:], _RATE),
    "normal, rate and shape": _sharing("normal", EIGHT[1:], _RATE_AND_SHAPE),
    "independent, rate and shape": _sharing("independent", EIGHT[2:], _RATE_AND_SHAPE),
    "exponential, rate": _sharing("exponential", WAITS[:3] + WAITS[6:], _RATE),
    "poisson, rate and shape": _sharing("poisson", EVENTS[1:8], _RATE_AND_SHAPE),
    "lognormal, rate": _sharing("lognormal", WAITS[1:8], _RATE),
    "pareto, rate": _sharing("pareto", WAITS[1:8], _RATE),
    "multivariate, scale": _sharing("multivariate", _FIVE_PAIRS, _SCALE),
    "multivariate, scale and dof": _sharing("multivariate", _FIVE_PAIRS, _SCALE_AND_DOF),
    "diagonal, scale": _sharing("diagonal", _FIVE_PAIRS, _DIAGONAL),
    "diagonal, scale and dof": _sharing("diagonal", _FIVE_PAIRS, _SCALE_AND_DOF | _DIAGONAL),
    "tied": _sharing("multivariate", _FIVE_PAIRS, {}, covariance="tied"),
}
EXCHANGEABLE_CASES = SHARING_CASES | {
    name: Case(case.values[:8], case.model, case.points)
    for name, case in CASES.items()
    if name not in ("known", "distinct", "fixed")
}
