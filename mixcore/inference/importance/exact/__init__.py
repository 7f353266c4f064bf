"""The `exact` method: sums over every allocation."""
