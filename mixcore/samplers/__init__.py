"""Markov chain moves, and what starts and tunes them."""
