"""The public surface as lines of text, such as `Fit.simulate(seed)` or `mixcore fit --noise`."""

import inspect
import typing

import typer

import mixcore
import mixcore.examples
from mixcore.cli import app

CONSTRUCTED = ("Client", "BayesianMixture")
"""The other classes' objects are only ever handed to a program."""


def _parameters(function):
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind is not parameter.VAR_KEYWORD:
            yield name
        for options in typing.get_args(parameter.annotation):
            if typing.is_typeddict(options):
                yield from options.__annotations__


def _with_parameters(name, function):
    yield name
    if inspect.isfunction(function) or name in CONSTRUCTED:
        yield from (f"{name}({each})" for each in _parameters(function) if each != "self")


def _python_names():
    yield from (f"examples.{name}" for name in dir(mixcore.examples) if name.isupper())
    for name in dir(mixcore):
        thing = getattr(mixcore, name)
        yield from _with_parameters(name, thing)
        if inspect.isclass(thing):
            for member in {*dir(thing), *inspect.get_annotations(thing)}:
                if not member.startswith("_"):
                    yield from _with_parameters(f"{name}.{member}", getattr(thing, member, None))


def _flags(line, command):
    if hasattr(command, "commands"):
        for name, part in command.commands.items():
            yield from _flags(f"{line} {name}", part)
        return
    yield line
    for each in command.params:
        if each.param_type_name == "option" and not each.hidden:
            yield from (f"{line} {flag}" for flag in each.opts + each.secondary_opts)


def declared():
    """The Python names with their parameters, and the commands with their flags."""
    return {*_python_names(), *_flags("mixcore", typer.main.get_command(app))}


def routes(openapi):
    for address, operations in openapi["paths"].items():
        for verb, operation in operations.items():
            yield (route := f"{verb.upper()} {address}")
            for each in operation.get("parameters", []):
                if each["in"] != "path":
                    yield f"{route} {each['name'].lower()}"
