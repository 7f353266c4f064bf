"""Sums over allocations, by importance sampling or exactly."""
