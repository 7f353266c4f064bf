"""Recording a release's programs, and checking that they use all that it documents."""

import json
import re

from tests.compatibility import surface
from tests.compatibility.release import ROOT, run_program

_WATCH = ROOT / "tests" / "compatibility" / "watch.py"
_PYTHON_PAGES = ("library.md", "coming-from.md")
# These hand their options on to a fit, so each option is tried on the two `fit`s alone.
_LIKE_FIT = ("fit_each", "Client.fit_each", "Client.submit")
# Every program is given these, or inherits them.
_GIVEN_SETTINGS = {"DATABASE_URL", "BROKER_URL", "HOME", "CACHE_DIR"}


def _documented(release, lines):
    """Every flag is in `--help`. A Python name counts if the docs have it as code."""
    pages = "".join((release.source / "docs" / name).read_text() for name in _PYTHON_PAGES)
    words = set(re.findall(r"\w+", " ".join(pages.split("`")[1::2])))
    return {
        line
        for line in lines
        if line.startswith("mixcore ") or words >= set(re.findall(r"\w+", line))
    }


def _unused_settings(release):
    docs = "".join(page.read_text() for page in release.source.glob("docs/*.md"))
    programs = "".join(program.read_text() for program in release.programs)
    names = set(re.findall(r"MIXCORE_(\w+)", docs)) - _GIVEN_SETTINGS
    return {f"MIXCORE_{name}" for name in names if name not in programs}


def _is_tried_on_a_fit(line, used):
    function, _, option = line.partition("(")
    return function in _LIKE_FIT and option not in ("", "data)") and f"fit({option}" in used


def record_programs(release, cluster, folder, python, importable):
    shapes, offered, used = {}, set(), set()
    for program in release.programs:
        own = folder / program.stem
        shapes[program.stem] = run_program(program, cluster, own, python, [_WATCH], importable)
        watched = json.loads((own / "used.json").read_text())
        offered.update(watched["offered"])
        used.update(watched["used"])
    documented = _documented(release, offered)
    wanted = documented | set(surface.routes(release.read("openapi.json")))
    unused = {line for line in wanted - used if not _is_tried_on_a_fit(line, used)}
    unused |= _unused_settings(release)
    assert not unused, f"no program uses {sorted(unused)}"
    print(f"The programs use all {len(wanted)} names, options, flags, routes and parameters.")
    release.write("shapes.json", shapes)
    release.write("surface.json", sorted(documented & set(watched["declared"])))
