"""Walker (2007): the slice sampler for a Dirichlet process mixture, on 50 simulated points.

Needs a running service. Writes its figure to the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

from mixcore import Client

rng = np.random.default_rng(2007)
sample = rng.normal(rng.choice([-4, 0, 8], 50), 1)

fit = Client().fit(
    sample,
    components="infinite",
    prior={"kind": "independent", "mean": 0, "mean_variance": 10, "shape": 0.5, "rate": 0.5},
    weights={"concentration": {"shape": 0.1, "rate": 0.1}},
    method={"name": "slice", "chains": 2, "warmup": 10_000, "draws": 10_000},
    seed=1,
)
print(fit)

figure, (density, clusters) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
fit.plot(density)
running = fit.result.clusters.running_mean
clusters.plot(np.linspace(0, 100, len(running) + 1)[1:], running)
clusters.set(xlabel="percent of the run", ylabel="running mean of the number of clusters")
figure.savefig("slices.png")
