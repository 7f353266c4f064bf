"""The search for a factor mixture's modes, which also finds its number of factors."""
