"""Writes fish.csv, the README's table. The catch is simulated, so its true groups are known."""

from pathlib import Path

import numpy as np
import pandas as pd

# Each kind's count, and its mean length, body depth and fin length in millimetres.
KINDS = [(140, (182, 52, 31)), (100, (236, 57, 46)), (60, (228, 80, 35))]
SPREADS = np.array([16, 5, 3.5])
CORRELATIONS = np.array([[1, 0.5, 0.4], [0.5, 1, 0.3], [0.4, 0.3, 1]])

rng = np.random.default_rng(1)
covariance = CORRELATIONS * np.outer(SPREADS, SPREADS)
sizes = np.vstack([rng.multivariate_normal(mean, covariance, count) for count, mean in KINDS])
fish = pd.DataFrame(rng.permutation(sizes).round(1), columns=["length", "depth", "fin"])
fish.insert(0, "tag", [f"F{number:03}" for number in range(1, len(fish) + 1)])
fish.to_csv(Path(__file__).with_name("fish.csv"), index=False)
