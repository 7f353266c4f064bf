"""The two simulated examples of Celeux, Hurn and Robert (2000)."""

from tests.support.cases import outcome_of, three_exponentials, three_normals

_GAMMA = {"shape": 1, "rate": 1}
EXAMPLES = {
    "exponential": (
        three_exponentials(1000),
        {"family": "exponential", "components": 3, "prior": _GAMMA},
    ),
    "normal": (three_normals(500), {"components": 3, "prior": {"mean": 0, "kappa": 0.1} | _GAMMA}),
}
UNTEMPERED = [{"name": name} for name in ("gibbs", "random_walk", "langevin")]


def estimates_by_sampler(example, methods, target_ess):
    values, model = EXAMPLES[example]
    settings = {"model": model, "estimators": ["cluster", "l2", "kl"]}
    return [
        outcome_of(values, method=method | {"target_ess": target_ess}, **settings).result
        for method in methods
    ]
