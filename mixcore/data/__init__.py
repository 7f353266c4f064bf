"""Reading tables and checking observations."""
