import os
import subprocess
import sys

PROGRAM = """
from mixcore.kernels.compiler import kernel

@kernel
def double(number):
    return 2 * number

assert double(2) == 4
print("loaded" if double.stats.cache_hits else "compiled")
"""


def test_what_the_cache_cannot_take_goes_to_a_private_temporary_folder(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    # Not even root can make a folder inside a file.
    places = {"MIXCORE_CACHE_DIR": f"{tmp_path}/program.py/cache", "TMPDIR": str(tmp_path)}

    def run():
        command = [sys.executable, tmp_path / "program.py"]
        return subprocess.run(command, env=os.environ | places, capture_output=True, text=True)

    assert [run().stdout, run().stdout] == ["compiled\n", "loaded\n"]
    [spare] = tmp_path.glob("mixcore-kernels-*")
    spare.chmod(0o777)
    untrusting = run()
    assert untrusting.stdout == "compiled\n"
    assert "Set MIXCORE_CACHE_DIR" in untrusting.stderr


def test_processes_that_start_together_compile_once(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    command, places = (
        [sys.executable, tmp_path / "program.py"],
        {"MIXCORE_CACHE_DIR": str(tmp_path)},
    )
    both = [
        subprocess.Popen(command, env=os.environ | places, stdout=subprocess.PIPE) for _ in "ab"
    ]
    assert sorted(each.communicate()[0] for each in both) == [b"compiled\n", b"loaded\n"]
