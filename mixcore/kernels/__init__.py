"""The compiled functions that every sampler shares."""
