"""How many cores this process may use, and starting others on them.

A container sees all of its host's cores, whatever its quota.
"""

import contextlib
import math
import os
import subprocess
from collections.abc import Iterator
from numbers import Integral
from pathlib import Path, PurePosixPath
from typing import Any

from mixcore.interpreters import python_command, python_environment
from mixcore.spec.errors import InputError

_MEMBERSHIP = Path("/proc/self/cgroup")
_MOUNT = Path("/sys/fs/cgroup")


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    try:
        membership = _MEMBERSHIP.read_text()
    except OSError:
        return cores
    return min([cores, *quotas(membership, _MOUNT)])


def checked_cores(cores: Any) -> int:
    """Return the number of cores that a caller allows, or raise InputError. None allows all."""
    if cores is None:
        return usable_cores()
    if isinstance(cores, bool) or not isinstance(cores, Integral) or int(cores) < 1:
        raise InputError("cores", f"must be a whole number, 1 or more, not {cores!r}")
    return int(cores)


def start_module(
    arguments: list[str], streams: int, *, quiet: bool = False
) -> subprocess.Popen[bytes]:
    """Run a module in a fresh interpreter that finds what this one does. The caller ends it."""
    return subprocess.Popen(
        python_command("-m", *arguments),
        stdin=streams,
        stdout=streams,
        stderr=subprocess.DEVNULL if quiet else None,
        env=python_environment(),
        # Ctrl-C is for the caller alone.
        start_new_session=True,
    )


def quotas(membership: str, mount: Path) -> Iterator[int]:
    """The quotas, in whole cores, of a process's cgroups and of all those above them."""
    for line in membership.splitlines():
        _, controllers, cgroup = line.split(":", 2)
        if not controllers:
            top, files = mount, ["cpu.max"]  # cgroup v2
        elif "cpu" in controllers.split(","):
            top, files = mount / "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]  # cgroup v1
        else:
            continue
        # A container may have its own cgroup mounted as the top, under none of the host's names.
        own = PurePosixPath(cgroup.lstrip("/"))
        for level in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):
                text = " ".join((top / level / name).read_text() for name in files)
                quota, period = map(int, text.split())
                if quota > 0:
                    yield math.ceil(quota / period)
