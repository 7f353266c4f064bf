"""A fit with no settings on wide tables, beside PCA and then scikit-learn's mixture, chosen by BIC.

    python -m benchmarks.many_columns [NAME ...]

The peer keeps 10 or 30 principal components, and tries from 1 to 20 full covariances with three
starts each. Every fit has a process of its own and one core. Times are CPU seconds without
compilation, and agreement is the adjusted Rand index. The small tables are in `real_tables`.
"""

import json
import os
import resource
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import mixcore
from benchmarks.speed import ONE_THREAD
from tests.support.factors import few_rows, few_telling, low_rank, under_factors
from tests.support.tables import agreement


def digits(_):
    from sklearn.datasets import load_digits

    return load_digits(return_X_y=True)


TABLES = {
    "few rows": few_rows,
    "40 telling of 200": partial(few_telling, columns=200),
    "40 telling of 1,000": few_telling,
    "40 telling of 2,000": partial(few_telling, columns=2000),
    "under factors": under_factors,
    "under factors, 1,000": partial(under_factors, columns=1000),
    "factors alone": partial(under_factors, groups=1),
    "low rank": low_rank,
    "digits": digits,
}


def ours(values):
    # This loads the kernels.
    mixcore.fit(under_factors(np.random.default_rng(0), rows=60, columns=51)[0], progress=False)
    began = time.process_time()
    fit = mixcore.fit(values, seed=1, progress=False, cores=1)
    seconds, model = time.process_time() - began, fit.result.provenance.model
    first = [entry.column for entry in fit.result.profile[:40]]
    return fit.assignments(partition=False).group, {
        "seconds": seconds,
        "form": f"{model.covariance} {model.factors} {model.loadings}",
        "converged": fit.diagnostics.converged,
        "of first 40": len({f"x{column + 1}" for column in range(40)}.intersection(first)),
    }


def peer(values, kept):
    from sklearn.decomposition import PCA
    from sklearn.mixture import GaussianMixture

    began = time.process_time()
    scores = PCA(min(kept, *values.shape), random_state=0).fit_transform(values)
    fits = [GaussianMixture(k, n_init=3, random_state=0).fit(scores) for k in range(1, 21)]
    best = min(fits, key=lambda fit: fit.bic(scores))
    return best.predict(scores), {"seconds": time.process_time() - began}


METHODS = {"mixcore": ours, "PCA 10": partial(peer, kept=10), "PCA 30": partial(peer, kept=30)}


def measure(name, method):
    warnings.simplefilter("ignore")
    values, labels = TABLES[name](np.random.default_rng(1))
    groups, figures = METHODS[method](values)
    # With one true group the index is undefined, and the number of groups tells all.
    score = agreement(labels, groups) if labels.max() else np.nan
    if "telling" not in name:
        figures.pop("of first 40", None)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    found = {"groups": len(np.unique(groups)), "agreement": score, "MB": megabytes}
    print(json.dumps({"table": name, "method": method} | found | figures))


def main(names):
    rows = []
    for name in names or TABLES:
        for method in METHODS:
            code = f"from benchmarks.many_columns import measure; measure({name!r}, {method!r})"
            command, env = [sys.executable, "-c", code], os.environ | ONE_THREAD
            rows.append(json.loads(subprocess.check_output(command, env=env)))
        print(f"{name} done", file=sys.stderr)
    print(pd.DataFrame(rows).round(2).to_string(index=False, na_rep=""))


if __name__ == "__main__":
    main(sys.argv[1:])
