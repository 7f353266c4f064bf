"""Many small fits: one for each subset of a table's rows."""
