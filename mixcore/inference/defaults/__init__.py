"""Checking a request against its data, and filling in what it leaves out."""
