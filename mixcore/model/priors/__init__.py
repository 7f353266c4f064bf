"""Priors on what components share, and on how many components there are."""
