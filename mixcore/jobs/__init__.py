"""Jobs and shards as rows in Postgres, and the broker that wakes the workers."""
