"""Run a program, and write to `used.json` the parts of the surface that it used.

`record.py` runs it with the release's own Python, as `watch.py PROGRAM`.
"""

import functools
import inspect
import json
import re
import runpy
import sys
from pathlib import Path

import httpx
import typer

import mixcore
import mixcore.examples
from tests.compatibility import surface

PROGRAM = Path(sys.argv[1])
DECLARED = surface.declared()
offered, used = set(DECLARED), set()


def _by_the_program():
    """Whether it, and not mixcore itself, called the function that asks."""
    return sys._getframe(2).f_code.co_filename.startswith(str(PROGRAM.parent))


def _watched(name, function):
    @functools.wraps(function)
    def call(*arguments, **options):
        if _by_the_program():
            given = inspect.signature(function).bind(*arguments, **options).arguments
            used.update([name], (f"{name}({each})" for each in {*given, *options}))
        return function(*arguments, **options)

    return call


def watch_class(name, kind):
    def member(self, key):
        value = object.__getattribute__(self, key)
        if key.startswith("_") or not _by_the_program():
            return value
        # Attributes that are set on the object do not show in its class.
        offered.update(f"{name}.{each}" for each in vars(self) if not each.startswith("_"))
        used.update([name, f"{name}.{key}"])
        return _watched(f"{name}.{key}", value) if inspect.ismethod(value) else value

    kind.__getattribute__ = member
    if name in surface.CONSTRUCTED:
        kind.__init__ = _watched(name, kind.__init__)


def watch_python():
    for name in dir(mixcore):
        thing = getattr(mixcore, name)
        if inspect.isclass(thing):
            watch_class(name, thing)
        else:
            setattr(mixcore, name, _watched(name, thing))

    class Examples(type(mixcore.examples)):
        def __getattribute__(self, name):
            if _by_the_program():
                used.add(f"examples.{name}")
            return super().__getattribute__(name)

    mixcore.examples.__class__ = Examples


def watch_commands(call=typer.Typer.__call__):
    def note(*arguments, **options):
        depth = 3 if sys.argv[1] in ("jobs", "keys") else 2
        line = " ".join(sys.argv[:depth])
        used.update([line], (f"{line} {word}" for word in sys.argv[depth:]))
        return call(*arguments, **options)

    typer.Typer.__call__ = note


def watch_routes(send=httpx.Client.send):
    def note(client, request, **options):
        reply = send(client, request, **options)
        path = re.sub(r"(job|dataset)s/[-\w]+", r"\1s/{\1_id}", request.url.path)
        if reply.is_success:
            route = f"{request.method} {path}"
            names = [*request.url.params, *request.headers]
            used.update([route], (f"{route} {name}" for name in names))
        return reply

    httpx.Client.send = note


watch_python()
watch_commands()
watch_routes()
runpy.run_path(str(PROGRAM), run_name="__main__")
found = {"declared": DECLARED, "offered": offered, "used": used}
Path("used.json").write_text(json.dumps(found, default=sorted))
