"""Runs a real Postgres, a broker, the workers and the API as children of one process."""
