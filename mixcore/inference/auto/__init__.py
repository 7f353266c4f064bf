"""The default method. It picks a sampler, which is usually the one in `partitions`."""
