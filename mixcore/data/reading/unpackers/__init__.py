"""Scripts that unpack a file in a process of their own, since some files make their library abort.

They import nothing of the package, so they start quickly.
"""

import re
import subprocess
import threading
from pathlib import Path
from typing import Literal

from mixcore.interpreters import python_command, python_environment
from mixcore.spec.errors import InputError

_SECONDS = 120
_STARTED = b"started\n"
"""What a script writes first, once it has loaded its library."""
_KILLED = -9
_NO_MEMORY = re.compile(
    r"(?i)MemoryError|out of memory|cannot allocate|failed to map segment|os error (11|12)\b"
    r"|Resource temporarily unavailable|can't start new thread|(could not|failed to) spawn thread"
    # A request for a terabyte or more comes from a length that is damaged.
    r"|memory allocation of [0-9]{1,12} bytes"
)


class UnpackError(Exception):
    """The library failed on the file. The message is what the script wrote to standard error."""


class OutOfMemory(UnpackError):
    """The script ran out of memory, which says nothing about whether the file is sound."""


def check_memory(fault: str) -> None:
    if _NO_MEMORY.search(fault):
        raise OutOfMemory(fault)


def unpack(script: Literal["parquet", "workbook"], content: bytes, *limits: int) -> bytes:
    command = python_command(Path(__file__).with_name(f"{script}.py"), *limits)
    try:
        status, output, fault = _run(command, content)
    except subprocess.TimeoutExpired:
        raise InputError(
            "file", f"it was not unpacked after {_SECONDS} seconds; keep fewer rows, or save as CSV"
        ) from None
    except (OSError, RuntimeError) as error:
        raise _not_started(str(error)) from None
    started = output.startswith(_STARTED)
    if started and status == 0:
        return output.removeprefix(_STARTED)
    # The kernel kills a process outright when the machine or the container has no memory left.
    if status == _KILLED:
        raise OutOfMemory(fault)
    check_memory(fault)
    if not started:
        raise _not_started(fault.rpartition("\n")[2] or f"status {status}")
    raise UnpackError(fault)


def _run(command: list[str], content: bytes) -> tuple[int, bytes, str]:
    """A script's status, output and errors. It is ended as soon as it says that it lacks memory.

    When polars cannot start one of its threads, the others wait for it for ever.
    """
    pipe, lines = subprocess.PIPE, list[str]()
    process = subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, env=python_environment()
    )
    # Standard error is taken away from `communicate`, which would read it only to the end.
    errors, process.stderr = process.stderr, None
    assert errors

    def watch() -> None:
        for line in errors:
            lines.append(line.decode(errors="replace"))
            if _NO_MEMORY.search(lines[-1]):
                process.kill()

    with errors, process:
        try:
            (watcher := threading.Thread(target=watch, daemon=True)).start()
            output, _ = process.communicate(content, _SECONDS)
        finally:
            process.kill()
        watcher.join()
    return process.returncode, output, "".join(lines).strip()


def _not_started(cause: str) -> InputError:
    return InputError(
        "file",
        f"the process that unpacks it could not start ({cause[:200]}); "
        "mend that, or save the file as CSV, which needs none",
    )
