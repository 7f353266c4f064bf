"""scikit-learn's EM, stopped as soon as its sorted means are each within a tolerance of a goal.

Usage: python em.py DATA OUT GOALS... TOLERANCES...  Writes the CPU seconds and the steps taken.
"""

import contextlib
import sys
import time
from pathlib import Path

import numpy as np
from sklearn.mixture import GaussianMixture

goals, tolerances = np.array(sys.argv[3:], dtype=float).reshape(2, -1)


class Watched(GaussianMixture):
    steps = 0

    def _m_step(self, *arguments, **options):
        super()._m_step(*arguments, **options)
        self.steps += 1
        if (np.abs(np.sort(self.means_[:, 0]) - goals) < tolerances).all():
            raise StopIteration


values = np.loadtxt(sys.argv[1])[:, None]
# In one column "diag" is the same model as the default, and runs faster.
mixture = Watched(len(goals), covariance_type="diag", tol=0, max_iter=3000, random_state=0)
began = time.process_time()
with contextlib.suppress(StopIteration):
    mixture.fit(values)
Path(sys.argv[2]).write_text(f"{time.process_time() - began} {mixture.steps}\n")
