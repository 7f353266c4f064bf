"""How often `check` fails a right model, and how often it catches a wrong one, at n = 500.

python -m benchmarks.model_check [SAMPLES]
"""

import sys
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

import mixcore
from mixcore.spec.base import Array

Maker = Callable[[np.random.Generator, int], Array]


def _normals(*centres: float) -> Maker:
    return lambda rng, n: rng.normal(rng.choice(centres, n))


def _correlated(rng: np.random.Generator, n: int) -> Array:
    return (
        rng.normal(size=(n, 4)) + 0.6 * rng.normal(size=(n, 1)) + 4 * rng.integers(2, size=(n, 1))
    )


def _curved(rng: np.random.Generator, n: int) -> Array:
    x = rng.normal(size=(n, 2))
    return np.c_[x[:, 0], x[:, 1] + 0.25 * x[:, 0] ** 2]


_ONE, _TWO = {"components": 1}, {"components": 2}
_NORMAL = _ONE | {"transforms": {}}
RIGHT: dict[str, tuple[Maker, dict[str, Any]]] = {
    "one normal": (_normals(0), _ONE),
    "one normal, 30 rows": (lambda rng, _: rng.normal(size=30), _ONE),
    "two normals, number unknown": (_normals(0, 3), {}),
    "two normals, rounded to 1": (lambda rng, n: _normals(0, 4)(rng, n).round(), _TWO),
    "two Poissons": (
        lambda rng, n: rng.poisson(rng.choice([1, 8], n)),
        _TWO | {"family": "poisson"},
    ),
    "one exponential": (lambda rng, n: rng.exponential(size=n), _ONE | {"family": "exponential"}),
    "zeros and a lognormal": (
        lambda rng, n: rng.lognormal(size=n) * (rng.random(n) < 0.7),
        _ONE | {"family": "lognormal"},
    ),
    "four columns": (_correlated, _TWO),
    "ten independent columns": (
        lambda rng, n: rng.normal(size=(n, 10)),
        _ONE | {"covariance": "diagonal"},
    ),
}
WRONG: dict[str, tuple[Maker, dict[str, Any]]] = {
    "skew: gamma(8) as normal": (lambda rng, n: rng.gamma(8, size=n), _NORMAL),
    "heavy tails: t(4) as normal": (lambda rng, n: rng.standard_t(4, n), _NORMAL),
    "overdispersion: variance 1.5 times the mean": (
        lambda rng, n: rng.negative_binomial(10, 2 / 3, n),
        _ONE | {"family": "poisson"},
    ),
    "missing component: two, 3.5 sd apart, as one": (_normals(0, 3.5), _ONE),
    "missing component: three, 5 sd apart, as two": (_normals(0, 5, 10), _TWO),
    "dependence: correlated as diagonal": (_correlated, _TWO | {"covariance": "diagonal"}),
    "dependence: a curve": (_curved, _ONE),
}


def findings(make: Maker, options: dict[str, Any], seed: int) -> list[str]:
    data = make(np.random.default_rng(seed), 500)
    check = mixcore.fit(data, seed=seed, progress=False, **options).result.check
    return check.findings if check else []


def main(samples: int) -> None:
    for title, cases in (("Right models", RIGHT), ("Wrong models", WRONG)):
        print(f"{title}: fits that failed, of {samples}")
        for name, (make, options) in cases.items():
            found = [findings(make, options, seed) for seed in range(samples)]
            usual = Counter(each[0][:44] for each in found if each).most_common(2)
            print(f"  {name:46}{sum(map(bool, found)):4}  {usual}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
