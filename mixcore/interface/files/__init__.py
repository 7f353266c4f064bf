"""The files that a fit writes: saved fits, draws and assignments."""
