"""How each method is cut into shards, and merged."""
