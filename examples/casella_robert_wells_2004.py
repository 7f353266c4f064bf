"""Casella, Robert and Wells (2004): partitioned importance sampling, on the dogs and the galaxies.

Needs a running service. Writes its figures to the current folder.
"""

import matplotlib.pyplot as plt
import polars as pl

from mixcore import Client
from mixcore.examples import DOGS, GALAXIES

client = Client()

# Section 5.1: the two founder populations are known, and only their shares are not.
founders = {"kind": "known", "mean": [0.591, 0.443], "variance": [0.058, 0.013]}
figure, axes = plt.subplots(layout="constrained")
for method, marker in (("exact", "-"), ("partitioned_importance", "o")):
    fit = client.fit(DOGS, components=2, prior=founders, method=method, seed=1)
    share = fit.components[0].weight
    print(f"Dogs, {method}: the Labrador share is {share.mean:.4f} (error {share.mcse:.4f})")
    strata = sorted((stratum.counts[0], stratum.probability) for stratum in fit.result.strata)
    axes.plot(*zip(*strata, strict=True), marker, label=method)
axes.set(xlabel="dogs in the Labrador component", ylabel="posterior probability")
axes.legend()
figure.savefig("dogs-strata.png")

# Section 5.2. The paper does not give its prior, so its strata's probabilities differ from these.
velocities = pl.Series("velocity (1000 km/s)", GALAXIES)
prior = {"mean": 20, "kappa": 0.01, "shape": 2, "rate": 2}
jobs = {
    k: client.submit(velocities, components=k, prior=prior, method="partitioned_importance", seed=1)
    for k in (3, 4)
}
for k, job in jobs.items():
    fit = client.wait(job)
    print(f"\n{fit}\nThe heaviest strata:")
    for stratum in fit.result.strata[:3]:
        print(f"  {stratum.counts}: {stratum.probability:.4f} (error {stratum.se:.4f})")
    fit.plot().savefig(f"galaxies-{k}.png")
