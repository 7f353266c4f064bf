"""Many small fits: one for each group of a table's rows."""
