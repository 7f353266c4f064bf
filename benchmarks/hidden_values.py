"""What missing, censored, binned and noisy values cost, beside exact ones.

python -m benchmarks.hidden_values
"""

import time

import numpy as np

import mixcore

SEEDS = 3


def table(rows, rng):
    """Three groups in four correlated columns."""
    centres = np.array([[0, 0, 0, 0], [4, 3, 0, 1], [0, 4, 4, -2]])
    noise = rng.normal(size=(rows, 4)) + 0.5 * rng.normal(size=(rows, 1))
    return centres[rng.integers(3, size=rows)] + noise


def exact(values, rng):
    return values, {}


def missing(values, rng):
    return np.where(rng.random(values.shape) < 0.1, np.nan, values), {"missing": "model"}


def censored(values, rng):
    return values, {"limits": {"lower": np.quantile(values, 0.1, axis=0)}}


def rounded(values, rng):
    return values.round(), {}


def noisy(values, rng):
    return values + 0.5 * rng.normal(size=values.shape), {"errors": 0.5}


def binned(values, rng):
    counts, edges = np.histogram(values[:, 0], np.r_[-np.inf, -3:8:0.5, np.inf])
    return np.c_[edges[:-1], edges[1:]], {"counts": counts, "intervals": True}


def timed(record, rows, seed):
    rng = np.random.default_rng(seed)
    data, options = record(table(rows, rng), rng)
    started = time.process_time()
    fit = mixcore.fit(data, seed=seed, progress=False, cores=1, **options)
    return time.process_time() - started, len(fit.components), fit.diagnostics.converged


def main():
    print("CPU seconds of a fit with no settings, the median of three, with components found")
    for record in (exact, missing, censored, rounded, noisy, binned):
        timed(record, 100, 0)
        cells = []
        for rows in (1000, 10_000):
            seconds, found, converged = zip(
                *(timed(record, rows, s) for s in range(SEEDS)), strict=True
            )
            cells.append(
                f"{rows:,} rows: {np.median(seconds):5.1f} s {found} {sum(converged)} converged"
            )
        print(f"{record.__name__:10}", *cells, sep="   ", flush=True)


if __name__ == "__main__":
    main()
