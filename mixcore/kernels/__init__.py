"""The compiled building blocks that every sampler shares."""
