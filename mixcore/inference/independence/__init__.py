"""Independence Metropolis-Hastings, and the proposals that are fitted for it."""
