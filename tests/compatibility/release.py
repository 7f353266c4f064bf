"""A past release: what is kept of it, and how to install it."""

import json
import lzma
import os
import subprocess
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path
from shutil import which

from tests.compatibility.shapes import changed_shapes, shapes_of
from tests.support.service import environment

ROOT = Path(__file__).parents[2]
TOOLS = ROOT / ".tools"
KEPT = Path(__file__).with_name("releases")


@dataclass(frozen=True)
class Release:
    commit: str

    def __str__(self):
        return self.commit

    @property
    def folder(self):
        return KEPT / self.commit

    @property
    def programs(self):
        return sorted(self.folder.glob("programs/*.py"))

    @property
    def client_programs(self):
        """Those that leave all fitting to a service, and so suit the release's own client."""
        return sorted(self.folder.glob("programs/client*.py"))

    @property
    def saved_fits(self):
        return sorted(self.folder.glob("fits/*.mixcore"))

    @property
    def source(self):
        return TOOLS / "releases" / self.commit

    def has(self, name):
        return (self.folder / f"{name}.xz").exists()

    def descends_from(self, commit):
        ancestry = ["git", "merge-base", "--is-ancestor", commit, self.commit]
        return subprocess.run(ancestry, cwd=ROOT).returncode == 0

    def is_in_history(self):
        lookup = ["git", "cat-file", "-e", f"{self.commit}^{{commit}}"]
        return bool(which("git")) and not subprocess.run(lookup, cwd=ROOT).returncode

    def read(self, name):
        text = lzma.decompress((self.folder / f"{name}.xz").read_bytes()).decode()
        return json.loads(text) if name.endswith(".json") else text

    def write(self, name, content):
        text = json.dumps(content, indent=1) if name.endswith(".json") else content
        (self.folder / f"{name}.xz").write_bytes(lzma.compress(text.encode()))

    def changed_by(self, programs, cluster, folder, python=sys.executable):
        """Run some of its programs, and name each field that they no longer find as it was."""
        released = self.read("shapes.json")
        for program in programs:
            shapes = run_program(program, cluster, folder / program.stem, python)
            for change in changed_shapes(released[program.stem], shapes):
                yield f"{program.name}: {change}"

    def install(self):
        """Install the commit with the dependencies that it locked, and return its `bin` folder."""
        folder = self.source
        done = folder / ".venv" / ".installed"
        if done.exists():
            return folder / ".venv" / "bin"
        if not (folder / "uv.lock").exists():
            archive = subprocess.check_output(["git", "archive", self.commit], cwd=ROOT)
            folder.mkdir(parents=True, exist_ok=True)
            subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        sync = [TOOLS / "bin" / "uv", "sync", "--quiet", "--frozen", "--compile-bytecode"]
        subprocess.run([*sync, "--python", TOOLS / "bin" / "python"], cwd=folder, check=True)
        done.touch()
        return folder / ".venv" / "bin"


def releases(having="replies.json"):
    found = [Release(folder.name) for folder in sorted(KEPT.iterdir())]
    return [release for release in found if release.has(having)]


def run_script(python, arguments, folder, importable, **settings):
    """Run Python in a new, empty folder, and return what it wrote to `seen.json`."""
    folder.mkdir()
    ran = subprocess.run(
        [python, "-P", *arguments],
        cwd=folder,
        env=environment(**settings) | {"PYTHONPATH": os.pathsep.join(map(str, importable))},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr
    return json.loads((folder / "seen.json").read_text())


def run_program(program, cluster, folder, python=sys.executable, runner=(), importable=()):
    """Run a release's program as a new owner, and return the shapes of what it was given."""
    user = cluster.caller(f"{program.stem}-{uuid.uuid4().hex[:8]}")
    settings = cluster.settings | {"url": user.url, "api_key": user.key, "home": folder / "home"}
    importable = [program.with_name("common"), *importable]
    return shapes_of(run_script(python, [*runner, program], folder, importable, **settings))
