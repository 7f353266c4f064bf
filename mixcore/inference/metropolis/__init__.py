"""The `random_walk` and `langevin` methods."""
