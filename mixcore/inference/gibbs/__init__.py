"""The `gibbs` method."""
