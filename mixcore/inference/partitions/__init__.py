"""The default sampler: a chain over partitions of the rows, with split-merge moves."""
