"""Which code a job's checkpoints belong to."""

import hashlib

from mixcore.kernels.compiler import PACKAGE
from mixcore.runtime.sources import imported_files

ENGINE_FILES = sorted(imported_files(PACKAGE / "interface" / "each" / "fitting.py"))
"""The code that runs a plan, whole or for a subset, and all that it imports."""


def _engine_version() -> str:
    digest = hashlib.sha256()
    for file in ENGINE_FILES:
        digest.update(file.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:16]


ENGINE_VERSION = _engine_version()
"""A digest of `ENGINE_FILES`. Checkpoints mean something only to the code that made them."""
