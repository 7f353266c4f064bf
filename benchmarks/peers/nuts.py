"""PyMC with nutpie. Usage and output as bayesm.R; the second figure is the time to compile."""

import sys
import time

import numpy as np
import nutpie
import pymc as pm

values = np.loadtxt(sys.argv[1])
k, warmup, draws, _ = map(int, sys.argv[3:])
with pm.Model() as model:
    weights = pm.Dirichlet("weights", np.ones(k))
    precisions = pm.Gamma("precisions", 1, 1, shape=k)
    start = np.quantile(values, (np.arange(k) + 0.5) / k)
    means = pm.Normal("means", 0, tau=0.1 * precisions, shape=k, initval=start)
    pm.NormalMixture("values", weights, means, tau=precisions, observed=values)
began = time.process_time()
compiled = nutpie.compile_pymc_model(model, jitter_rvs=set())
ready = time.process_time()
trace = nutpie.sample(
    compiled, draws=draws, tune=warmup, chains=1, cores=1, seed=1, progress_bar=False
)
header = f"{time.process_time() - ready} {ready - began}"
np.savetxt(sys.argv[2], trace.posterior["means"].to_numpy()[0], header=header, comments="")
