"""Scripts that unpack a file in a process of their own, since some files make their library abort.

They import nothing of the package, so they start quickly.
"""

import subprocess
import sys
from pathlib import Path
from typing import Literal

_SECONDS = 120


class UnpackError(Exception):
    """The message is what the script wrote to standard error."""


def unpack(script: Literal["parquet", "workbook"], content: bytes, *limits: int) -> bytes:
    command = [sys.executable, "-P", Path(__file__).with_name(f"{script}.py"), *limits]
    try:
        done = subprocess.run(
            list(map(str, command)), input=content, capture_output=True, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise UnpackError(f"it was not unpacked after {_SECONDS} seconds") from None
    if done.returncode:
        raise UnpackError(done.stderr.decode(errors="replace").strip())
    return done.stdout
