"""Sums over allocations: exact, and by importance sampling."""
