"""Celery tasks and the sweeper."""
