"""The search for the posterior's modes, from which chains start."""
