"""Arguments: the data, the output, and the family. Fits three components from ten starts.

Writes the CPU seconds and the best log likelihood, the weights, and for latent classes each one's
probabilities.
"""

import sys
import time
from pathlib import Path

import numpy as np
from pycircstat2.clustering import MovM
from stepmix import StepMix
from studenttmixture import EMStudentMixture

STARTS = 10


def student_t(x):
    fit = EMStudentMixture(3, n_init=STARTS, fixed_df=False)
    fit.fit(x)
    return len(x) * fit.score(x), fit.mix_weights_


def von_mises(x):
    fits = [MovM(n_clusters=3, random_seed=seed, threshold=1e-5) for seed in range(STARTS)]
    for fit in fits:
        fit.fit(x[:, 0])
    best = min(fits, key=lambda fit: fit.nLL[-1])
    return -best.nLL[-1], best.p_


def _stepmix(x, measurement):
    fit = StepMix(3, measurement=measurement, n_init=STARTS, random_state=0, progress_bar=0).fit(x)
    return len(x) * fit.score(x), fit.weights_, fit.get_parameters()["measurement"]


def categorical(x):
    log_likelihood, weights, parameters = _stepmix(x, "categorical")
    return log_likelihood, np.column_stack([weights, parameters["pis"]])


def families(x):
    blocks = {
        "numbers": {"model": "gaussian_full", "n_columns": 2},
        "answers": {"model": "categorical", "n_columns": x.shape[1] - 2},
    }
    return _stepmix(x, blocks)[:2]


if __name__ == "__main__":
    rows, began = np.loadtxt(sys.argv[1], ndmin=2), time.process_time()
    log_likelihood, found = globals()[sys.argv[3]](rows)
    lines = [[time.process_time() - began, log_likelihood], *np.atleast_2d(found)]
    Path(sys.argv[2]).write_text("\n".join(" ".join(map(str, line)) for line in lines))
