"""Parallel tempering and tempered transitions."""
