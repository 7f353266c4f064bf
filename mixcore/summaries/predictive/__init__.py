"""What the draws say of values that were not seen: new ones, far ones and hidden ones."""
