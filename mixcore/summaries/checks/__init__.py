"""Whether a fit can be trusted, apart from the convergence of its run."""
