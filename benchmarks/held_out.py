"""The log density of held-out rows under a fit with no settings, beside mclust's.

    python -m benchmarks.held_out FOLDER

The folder is as for `benchmarks.real_tables`. Each table's rows are dealt at random into five
parts. Every part is held out in turn or, from 500 rows on, only the first.
"""

import sys

import numpy as np
import pandas as pd

import mixcore
from benchmarks.real_tables import mclust, most_groups, tables

PARTS, MANY_ROWS = 5, 500


def compare(name, values, labels):
    parts, ours, theirs = np.random.default_rng(0).permutation(len(values)) % PARTS, [], []
    for part in range(PARTS if len(values) < MANY_ROWS else 1):
        fitted, held = values[parts != part], values[parts == part]
        ours += mixcore.fit(fitted, seed=1, progress=False, cores=1).predict(held).log_density
        theirs += mclust(fitted, most_groups(labels), held)[2].tolist()
    gains = np.subtract(ours, theirs)
    row = {"table": name, "gain": gains.mean(), "se": gains.std() / np.sqrt(len(gains))}
    print(*row.values(), file=sys.stderr, flush=True)
    return row


def main(folder=None):
    rows = pd.DataFrame([compare(name, *table) for name, table in tables(folder).items()])
    print(rows.round(3).to_string(index=False))
    print(f"higher than mclust's on {(rows['gain'] > 0).sum()} of {len(rows)} tables")
    print(f"median gain for each row: {rows['gain'].median():.3f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
