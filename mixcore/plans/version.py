"""Which code a job's checkpoints belong to."""

import hashlib
from pathlib import Path

from mixcore.plans.sources import imported_files


def _engine_version() -> str:
    """A digest of every module of the package that the engine imports, directly or not."""
    digest = hashlib.sha256()
    for file in sorted(imported_files(Path(__file__).with_name("engine.py"))):
        digest.update(file.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:16]


ENGINE_VERSION = _engine_version()
"""Checkpoints and shard outputs mean something only to the code that made them."""
