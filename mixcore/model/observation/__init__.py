"""Values that were not observed exactly: their bounds, and point masses."""
