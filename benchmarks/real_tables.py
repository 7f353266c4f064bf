"""A fit with no settings beside mclust's, on tables whose groups are known.

    python -m benchmarks.real_tables FOLDER     every CSV file there; `label` holds the classes
    python -m benchmarks.real_tables            simulated tables of several shapes

`peers/public_tables.R` makes such a folder from the tables in several R packages.
It needs R with mclust (Debian: r-cran-mclust). Times are CPU seconds without compilation, and
agreement is the adjusted Rand index. mclust tries 1 to 9 groups, or to 40 where there are more.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import mixcore
from benchmarks.speed import ONE_THREAD, PEERS
from mixcore.inference.engine import compile_kernels
from tests.support.tables import SIMULATED, agreement


def mclust(values, most):
    with tempfile.TemporaryDirectory() as folder:
        data, out = Path(folder, "data.txt"), Path(folder, "out.txt")
        np.savetxt(data, values)
        command = ["Rscript", PEERS / "mclust.R", data, out, str(most)]
        subprocess.run(command, check=True, env=os.environ | ONE_THREAD)
        seconds, *clusters = np.loadtxt(out)
    return seconds, np.array(clusters)


def compare(name, values, labels):
    began = time.process_time()
    fit = mixcore.fit(values, seed=1, progress=False, cores=1)
    seconds, classes = time.process_time() - began, len(np.unique(labels))
    their_seconds, theirs = mclust(values, 9 if classes <= 9 else 40)
    row = {
        "table": name,
        "shape": f"{values.shape[0]} x {values.shape[1]}",
        "classes": classes,
        "components": len(fit.result.components),
        "agreement": agreement(labels, fit.assignments().cluster),
        "seconds": seconds,
        "converged": fit.diagnostics.converged,
        "mclust groups": len(np.unique(theirs)),
        "mclust agreement": agreement(labels, theirs),
        "mclust seconds": their_seconds,
    }
    print(f"{name} done", file=sys.stderr)
    return row


def tables(folder):
    if folder is None:
        return {name: make(np.random.default_rng(0)) for name, make in SIMULATED.items()}
    frames = {path.stem: pd.read_csv(path) for path in sorted(Path(folder).glob("*.csv"))}
    return {
        name: (frame.drop(columns="label").to_numpy(float), frame["label"].to_numpy())
        for name, frame in frames.items()
    }


def main(folder=None):
    compile_kernels()
    rows = pd.DataFrame([compare(name, *table) for name, table in tables(folder).items()])
    gains = rows["agreement"] - rows["mclust agreement"]
    ratios = rows["seconds"] / rows["mclust seconds"]
    print(rows.round(2).to_string(index=False))
    print(f"agreement beyond mclust's: {gains.mean():+.3f} on average, {gains.min():+.3f} at worst")
    mean = np.exp(np.log(ratios).mean())
    print(f"time over mclust's: {mean:.2f} in geometric mean, {ratios.max():.2f} at worst")
    print(f"converged: {rows['converged'].sum()} of {len(rows)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
