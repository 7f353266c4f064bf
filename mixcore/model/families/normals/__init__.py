"""The normal families, and the default priors that they take from the data."""
