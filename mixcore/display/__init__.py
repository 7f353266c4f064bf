"""Showing a fit to people: tables, charts and the report page. It loads no statistics."""
