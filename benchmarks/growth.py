"""Time and peak memory of a default fit, from a thousand points to ten million.

.venv/bin/python -m benchmarks.growth docs/images/growth.png
"""

import json
import resource
import subprocess
import sys
import time

import mixcore
from tests.support.cases import three_normals

SIZES = [10**power for power in range(3, 8)]


def measure(size):
    mixcore.fit(three_normals(2000), components=3, seed=0, progress=False)
    values = three_normals(size)
    began = time.process_time()
    fit = mixcore.fit(values, components=3, seed=0, progress=False, cores=1)
    seconds = time.process_time() - began
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return [seconds, megabytes, fit.result.diagnostics.ess]


def main(picture):
    from matplotlib.figure import Figure

    rows = []
    for size in SIZES:
        command = [sys.executable, "-m", "benchmarks.growth", str(size)]
        rows.append(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))
        print("n = {:,}: {:.2f} s, {:.0f} MB, ESS {:.0f}".format(size, *rows[-1]))
    figure = Figure(figsize=(8, 3), layout="constrained")
    for index, (axes, label) in enumerate(
        zip(figure.subplots(1, 2), ("CPU seconds", "peak MB"), strict=True)
    ):
        axes.plot(SIZES, [row[index] for row in rows], "o-")
        axes.set(xscale="log", xlabel="observations", ylabel=label)
        axes.set(**({"ylim": (0, None)} if index else {"yscale": "log"}))
        axes.grid(alpha=0.3)
    figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    if sys.argv[1].isdigit():
        print(json.dumps(measure(int(sys.argv[1]))))
    else:
        main(sys.argv[1])
