"""Markov chain moves, one to a file."""
