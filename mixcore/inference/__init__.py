"""The methods, one to a folder. Callers enter by `engine`; `methods` lists them by name."""
