"""Running a program in a fresh interpreter, whose memory can be capped."""

import subprocess
import sys

from tests.support.service import environment

_REFUSAL = """
import resource, time, psutil, mixcore
{imports}
cap = psutil.Process().memory_info().data + {megabytes} * 2**20
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
start = time.process_time()
try:
    {call}
except mixcore.InputError as error:
    print(time.process_time() - start, error.message)
"""


def python(program, *arguments, **options):
    command = [sys.executable, "-P", "-c", program, *map(str, arguments)]
    done = subprocess.run(command, env=environment(), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def refusal_under_cap(imports, call, megabytes):
    """The message of the InputError that `call` raises, and the CPU seconds that it took."""
    printed = python(_REFUSAL.format(imports=imports, call=call, megabytes=megabytes))
    seconds, _, message = printed.strip().partition(" ")
    return message, float(seconds)
