"""Bayesian mixture models, as a library and as a service."""
