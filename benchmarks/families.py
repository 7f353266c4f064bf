"""Each family's whole posterior beside ten starts of the usual EM package, for three components.

    PEERS_PYTHON=.peers/bin/python python -m benchmarks.families [FAMILY ...]

It needs R with mixtools, flexmix and mclust, and a Python with stepmix, studenttmixture and
pycircstat2. Times are CPU seconds on one core, without compilation.
"""

import sys
import time

import numpy as np

import mixcore
from benchmarks.speed import peer
from tests.support.tables import answers

ROWS, WEIGHTS = 10_000, [0.5, 0.3, 0.2]


def _groups(rng, z, columns):
    return 3.0 * np.eye(3, columns)[z] + rng.normal(size=(ROWS, columns))


def _student_t(rng, z):
    gaps = rng.normal(size=(ROWS, 4)) * np.sqrt(4 / rng.chisquare(4, (ROWS, 1)))
    return 4.0 * np.eye(3, 4)[z] + gaps


def _noise(rng, z):
    stray = rng.random((ROWS, 1)) < 0.05
    return np.where(stray, rng.uniform(-12, 15, (ROWS, 4)), _groups(rng, z, 4))


def _regression(rng, z):
    x, slopes = rng.normal(size=(ROWS, 2)), np.array([[1, 0], [-1, 1], [0, -2]])
    return np.column_stack([z + (slopes[z] * x).sum(axis=1) + rng.normal(0, 0.5, ROWS), x])


def _of(z, *values):
    return np.array(values)[z]


# How the data are made, the options, and the peer's script and name.
CASES = {
    "student_t": (_student_t, {"family": "student_t"}, "families.py", "studenttmixture"),
    "noise": (_noise, {"noise": True}, "families.R", "mclust"),
    "gamma": (
        lambda rng, z: rng.gamma(_of(z, 2, 12, 40), _of(z, 1, 0.7, 0.5)),
        {"family": "gamma"},
        "families.R",
        "mixtools",
    ),
    "beta": (
        lambda rng, z: rng.beta(_of(z, 2, 20, 15), _of(z, 15, 20, 2)),
        {"family": "beta"},
        None,
        None,
    ),
    "negative_binomial": (
        lambda rng, z: rng.negative_binomial(_of(z, 3, 20, 30), _of(z, 0.5, 0.4, 0.2)),
        {"family": "negative_binomial"},
        None,
        None,
    ),
    "von_mises": (
        lambda rng, z: np.degrees(rng.vonmises(_of(z, 0, 2, 4), _of(z, 4, 8, 6))) % 360,
        {"family": "von_mises"},
        "families.py",
        "pycircstat2",
    ),
    "categorical": (
        lambda rng, z: answers(rng, z, 8),
        {"family": "categorical"},
        "families.py",
        "StepMix",
    ),
    "families": (
        lambda rng, z: np.column_stack([_groups(rng, z, 2), answers(rng, z, 4)]),
        {"families": {f"x{column}": "categorical" for column in range(3, 7)}},
        "families.py",
        "StepMix",
    ),
    "regression": (_regression, {}, "families.R", "flexmix"),
}


def _fit(name, rows):
    options = CASES[name][1] | {"components": 3, "seed": 1, "progress": False}
    if name == "regression":
        rows, options = rows[:, 0], options | {"covariates": rows[:, 1:]}
    began = time.process_time()
    return mixcore.fit(rows, **options), time.process_time() - began


def _distance(fit, theirs):
    """The most posterior sds from our means to the peer's weights, and any probabilities."""
    ours = sorted(fit.components, key=lambda each: each.weight.mean)
    names = ["weight", "probability"] if len(theirs) > 1 else ["weight"]
    means, sds = (
        np.array(
            [np.hstack([getattr(each.summaries()[name], part) for name in names]) for each in ours]
        )
        for part in ("mean", "sd")
    )
    theirs = theirs.reshape(means.shape)
    return np.abs((theirs[theirs[:, 0].argsort()] - means) / sds).max()


def main(names):
    for name in names or CASES:
        make, _, script, package = CASES[name]
        rng = np.random.default_rng(0)
        rows = make(rng, rng.choice(3, ROWS, p=WEIGHTS))
        _fit(name, rows)
        fit, seconds = _fit(name, rows)
        verdict = "" if fit.diagnostics.converged else ", not converged"
        line = f"{name}: {seconds:.2f} s for {fit.diagnostics.ess:.0f} effective draws{verdict}"
        if script:
            their_seconds, _, theirs = peer(script, rows, name)
            line += f"; {package} {their_seconds:.2f} s, ratio {seconds / their_seconds:.2f}"
            line += f", estimates within {_distance(fit, theirs):.2f} sd"
        print(line, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
