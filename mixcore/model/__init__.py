"""The model: component families, priors, and the ways in which a value can be observed."""
