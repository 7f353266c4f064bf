"""Celeux, Hurn and Robert (2000): tempering, label switching, and estimates that survive it.

The paper's samples are not published, so new ones are drawn from its two mixtures. Needs a
running service. Writes its figures to the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

from mixcore import Client

rng = np.random.default_rng(2000)
normal = rng.choice(3, 500, p=[0.35, 0.22, 0.43])
exponential = rng.choice(3, 1000, p=[0.15, 0.22, 0.63])
STUDIES = {
    "normal": (
        rng.normal(np.array([-0.95, 1.1, 2.4])[normal], np.sqrt([0.5, 0.3, 0.2])[normal]),
        {"mean": 0, "kappa": 0.1, "shape": 1, "rate": 1},
        {"levels": 45, "least_power": 0.005},
    ),
    "exponential": (
        rng.exponential(1 / np.array([0.25, 1.1, 5.4])[exponential]),
        {"shape": 1, "rate": 1},
        {"levels": 50, "least_power": 0.01},
    ),
}
ESTIMATORS = ["order_weight", "order_location", "cluster", "local", "l2", "kl", "em"]

client = Client()
for family, (sample, prior, ladder) in STUDIES.items():
    model = {"family": family, "components": 3, "prior": prior, "seed": 1}
    tempering = {"name": "tempered_transitions", "chains": 2, "draws": 250, **ladder}
    jobs = {
        "Gibbs": client.submit(sample, method="gibbs", **model),
        "tempered transitions": client.submit(
            sample, method=tempering, estimators=ESTIMATORS, **model
        ),
    }
    fits = {name: client.wait(job) for name, job in jobs.items()}
    tempered = fits["tempered transitions"]
    print(f"{tempered}\n")

    figure, (fitted, estimated, visited) = plt.subplots(1, 3, figsize=(15, 4), layout="constrained")
    tempered.plot(fitted)
    for name, estimate in tempered.result.estimates.items():
        estimated.plot(estimate.density.x, estimate.density.mean, label=name)
    estimated.set(xlim=np.quantile(sample, [0, 1 if family == "normal" else 0.85]))
    estimated.set(xlabel="x", ylabel="plug-in density")
    estimated.legend()

    # All six labellings are equally likely, so a chain that explores them visits each as often.
    for offset, (name, fit) in zip((-0.2, 0.2), fits.items(), strict=True):
        shares = list(fit.chains[0].labellings.shares.values())
        visited.bar(np.arange(1, len(shares) + 1) + offset, shares, 0.4, label=name)
        print(f"{name}: chain 0 visited {len(shares)} of the 6 labellings")
    visited.set(xlabel="labelling, most visited first", ylabel="share of chain 0's draws")
    visited.legend()
    figure.savefig(f"tempering-{family}.png")
    print()
