"""What plans run on: their contract, the prepared problem, packets, shards and threads."""
