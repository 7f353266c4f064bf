"""A fit with no settings beside mclust's, on tables whose groups are known.

    python -m benchmarks.real_tables FOLDER     every CSV file there; `label` holds the classes
    python -m benchmarks.real_tables            simulated tables of several shapes

Each table is fitted with two seeds, or with those that follow the folder.
`peers/public_tables.R` makes such a folder from the tables in several R packages.
It needs R with mclust (Debian: r-cran-mclust). Times are CPU seconds without compilation, and
agreement is the adjusted Rand index. mclust tries 1 to 9 groups, or to 25 where there are more.
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

import mixcore
from benchmarks.speed import ONE_THREAD, PEERS
from mixcore.inference.engine import compile_kernels
from tests.support.tables import SIMULATED, agreement

# Below this, mclust's time is mostly R's overhead, and no one waits for either.
LEAST_SECONDS = 0.5


def most_groups(labels):
    return 9 if len(np.unique(labels)) <= 9 else 25


def mclust(values, most, new):
    """Its seconds, each row's group, and its log density at the `new` rows."""
    with tempfile.TemporaryDirectory() as folder:
        data, points, out = (Path(folder, name) for name in ("data.txt", "new.txt", "out.txt"))
        np.savetxt(data, values)
        np.savetxt(points, new)
        command = ["Rscript", PEERS / "mclust.R", data, out, str(most), points]
        subprocess.run(command, check=True, env=os.environ | ONE_THREAD)
        seconds, clusters, logs = np.split(np.loadtxt(out), [1, 1 + len(values)])
    return seconds[0], clusters, logs


def timed_fit(values, seed):
    began = time.process_time()
    fit = mixcore.fit(values, seed=seed, progress=False, cores=1)
    return fit, time.process_time() - began


def compare(name, values, labels, seeds):
    fits, seconds = zip(*(timed_fit(values, seed) for seed in seeds), strict=True)
    groups = [fit.assignments(partition=False).group for fit in fits]
    converged = [fit.diagnostics.converged for fit in fits]
    pairs = {
        pair: agreement(*(groups[i] for i in pair)) for pair in combinations(range(len(fits)), 2)
    }
    classes = len(np.unique(labels))
    their_seconds, theirs, _ = mclust(values, most_groups(labels), values[:2])
    print(f"{name} done", file=sys.stderr)
    return {
        "table": name,
        "shape": f"{values.shape[0]} x {values.shape[1]}",
        "classes": classes,
        "components": len(fits[0].result.components),
        "groups": len(fits[0].result.groups),
        "transforms": len(fits[0].result.provenance.model.transforms or ()),
        "agreement": np.mean([agreement(labels, own) for own in groups]),
        "seconds": np.mean(seconds),
        "longest": max(seconds),
        "converged": np.mean(converged),
        "components converged": np.mean([fit.diagnostics.components_converged for fit in fits]),
        "seeds agree": min(pairs.values(), default=1.0),
        "converged seeds agree": min(
            (value for (i, j), value in pairs.items() if converged[i] and converged[j]), default=1.0
        ),
        "mclust groups": len(np.unique(theirs)),
        "mclust agreement": agreement(labels, theirs),
        "mclust seconds": their_seconds,
    }


def tables(folder):
    if folder is None:
        return {name: make(np.random.default_rng(0)) for name, make in SIMULATED.items()}
    frames = {path.stem: pd.read_csv(path) for path in sorted(Path(folder).glob("*.csv"))}
    return {
        name: (frame.drop(columns="label").to_numpy(float), frame["label"].to_numpy())
        for name, frame in frames.items()
    }


def main(folder=None, *seeds):
    compile_kernels()
    seeds = [int(seed) for seed in seeds] or [1, 2]
    rows = pd.DataFrame([compare(name, *table, seeds) for name, table in tables(folder).items()])
    theirs = rows["mclust seconds"].clip(lower=LEAST_SECONDS)
    mean, worst = np.exp(np.log(rows["seconds"] / theirs).mean()), (rows["longest"] / theirs).max()
    print(rows.round(2).to_string(index=False))
    print(
        f"agreement: {rows['agreement'].mean():.3f}; mclust {rows['mclust agreement'].mean():.3f}"
    )
    print(f"time over mclust's: {mean:.2f} in geometric mean, {worst:.2f} at worst")
    print(f"of {len(rows)} tables, converged with every seed: {(rows['converged'] == 1).sum()}")
    print(f"converged, on average: {rows['converged'].sum():g}")
    print(f"components converged, on average: {rows['components converged'].sum():g}")
    print(f"seeds agree to 0.9: {(rows['seeds agree'] >= 0.9).sum()}")
    print(f"least agreement of converged seeds: {rows['converged seeds agree'].min():.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
