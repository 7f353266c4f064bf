"""What the Markov chain methods share: their plan, their stopping rule and common moves."""
