"""Values that are known only to lie in a cell: their bounds, and each family's operations."""
