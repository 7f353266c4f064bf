"""Tables as they were saved, fitted with no settings and with `family="auto"`.

    Rscript benchmarks/peers/r_tables.R FOLDER
    python -m benchmarks.whole_tables FOLDER [default | auto]

Every CSV file there is fitted once in each way, with seed 1. Times are CPU seconds on one core,
with reading and without compilation. That of `datasets-iris` is the median over five seeds.
"""

import sys
import time
import traceback
from pathlib import Path

import numpy as np
import pandas as pd

import mixcore
from mixcore.inference.engine import compile_kernels

WAYS = {"default": {}, "auto": {"family": "auto"}}
TIMES_IRIS = 10


def attempt(path, options, seed=1):
    began, row = time.process_time(), {"table": path.stem, "converged": False}
    try:
        fit = mixcore.fit(path, seed=seed, progress=False, cores=1, **options)
        str(fit)
    except mixcore.InputError as error:
        row |= {"outcome": "refused", "why": str(error)}
    except Exception:
        row |= {"outcome": "traceback", "why": traceback.format_exc()}
    else:
        data, diagnostics = fit.result.provenance.data, fit.diagnostics
        row |= {
            "outcome": "answered",
            "shape": f"{data.observations} x {len(data.columns)}",
            "components": len(fit.components),
            "groups": len(fit.result.groups),
            "converged": diagnostics.converged,
            "why": "" if diagnostics.converged else diagnostics.warnings[0],
        }
    return row | {"seconds": round(time.process_time() - began, 2)}


def report(folder, way):
    iris = [attempt(folder / "datasets-iris.csv", WAYS[way], seed) for seed in range(1, 6)]
    unit, rows = np.median([row["seconds"] for row in iris]), []
    for path in sorted(folder.glob("*.csv")):
        rows.append(attempt(path, WAYS[way]))
        print(way, *rows[-1].values(), sep=" | ", flush=True)
    rows = pd.DataFrame(rows)
    seconds, outcomes = rows["seconds"], rows["outcome"].value_counts().to_dict()
    print(f"{way}: {len(rows)} tables, {outcomes}; {rows['converged'].mean():.1%} converged")
    print(f"seconds: iris {unit:.2f}, median {seconds.median():.2f}, longest {seconds.max():.1f}")
    print(f"within {TIMES_IRIS} times iris: {(seconds <= TIMES_IRIS * unit).mean():.1%}")


def main(folder, *ways):
    compile_kernels()
    for way in ways or WAYS:
        report(Path(folder), way)


if __name__ == "__main__":
    main(*sys.argv[1:])
