"""Which code a job's checkpoints belong to."""

import hashlib

from mixcore.kernels.compiler import PACKAGE
from mixcore.plans.sources import imported_files


def _engine_version() -> str:
    """A digest of the code that runs a plan, whole or for a group, and of all that it imports."""
    digest = hashlib.sha256()
    for file in sorted(imported_files(PACKAGE / "each" / "fitting.py")):
        digest.update(file.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:16]


ENGINE_VERSION = _engine_version()
"""Checkpoints and shard outputs mean something only to the code that made them."""
