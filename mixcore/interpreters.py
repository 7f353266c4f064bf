"""Starting a fresh interpreter that can import whatever this one can."""

import os
import sys


def python_command(*arguments: object) -> list[str]:
    """A command line for this Python. It keeps the script's or the current folder off the path."""
    return [sys.executable or "python3", "-P", *map(str, arguments)]


def python_environment() -> dict[str, str]:
    """This process's environment, with its `sys.path`, which a host program may have added to."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
