import os
import subprocess
import sys

import mixcore
from mixcore.inference.precompilation import LARGE_KERNELS
from mixcore.kernels.compilation.signatures import signature_of
from tests.support.cases import EIGHT, three_normals

KERNELS = """
from mixcore.kernels.compiler import kernel
from mixcore.spec.base import Matrix

@kernel
def first(number: int) -> int:
    return 2 * number

@kernel
def second(values: Matrix) -> float:
    return values[0, 1]
"""
PROGRAM = """
import pathlib, sys, time
import numpy as np, psutil
from mixcore.runtime.compiling_ahead import compiling_ahead
from two_kernels import first, second

with compiling_ahead([second], helpers=3):
    assert first(2) == 4
    helpers = psutil.Process().children()
    while any(helper.status() != psutil.STATUS_ZOMBIE for helper in helpers):
        time.sleep(0.05)
    assert second(np.eye(2) + 3) == 3
left = psutil.Process().children()
print(len(helpers), "loaded" if second.stats.cache_hits else "compiled", left)
"""


def test_a_helper_compiles_ahead_but_only_when_the_cache_is_cold(tmp_path):
    (tmp_path / "two_kernels.py").write_text(KERNELS)
    (tmp_path / "program.py").write_text(PROGRAM)
    command, places = (
        [sys.executable, tmp_path / "program.py"],
        {"MIXCORE_CACHE_DIR": str(tmp_path)},
    )
    printed = [subprocess.check_output(command, env=os.environ | places, text=True) for _ in "ab"]
    assert printed == ["1 loaded []\n", "0 loaded []\n"]


def test_the_large_kernels_are_called_with_the_types_that_they_declare():
    mixcore.fit(EIGHT, seed=1, method={"draws": 20})
    mixcore.fit(three_normals(2000), components=3, seed=1, method={"draws": 20})
    for kernel in (each for each in LARGE_KERNELS if hasattr(each, "py_func")):
        assert signature_of(kernel.py_func).args in kernel.signatures, kernel
