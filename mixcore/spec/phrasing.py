"""Errors and notes in the caller's terms.

They are written once, in the terms of a job request. A Python caller knows the same things as
arguments, and a command's user as flags.
"""

import contextlib
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from mixcore.spec.errors import InputError
from mixcore.spec.result import Result
from mixcore.spec.tables import ReadOptions

_READ_OPTIONS = "|".join(ReadOptions.model_fields)
_ADVICE = re.compile(
    # A user's own text stands in single quotes, and is passed over.
    r"(?<!\w)'(?:[^'\\]|\\.)*'"
    rf'|(?<=[Ss]et )(?P<set>missing|family|repeats|{_READ_OPTIONS})\b(?: to (?P<value>"[^"]*"))?'
    r"|(?P<named>\b(?:skip_rows|count_column|counts(?=, or))\b|(?<=name it in )columns"
    r"|(?<=, give )limits|(?<=set delimiter, )(?:decimal|header))"
    r"|(?P<excluded>leave that column out)"
)
_FLAGS = {
    "columns": "--column",
    "counts": "--count-column",
    "error_columns": "--error-column",
    "errors": "--error-column",
    "intervals": "--intervals",
    "covariates": "--covariate",
    "families": "--family",
    "limits": "--lower-limit and --upper-limit",
    "limits.lower": "--lower-limit",
    "limits.upper": "--upper-limit",
    **{
        name: "--" + name.replace("_", "-")
        for name in (
            *("by", "cores", "exclude", "count_column", "missing", "resolution", "repeats"),
            *("components", "family", "method", "seed", "period", "noise", "trials", "exposure"),
            *("covariance", "factors", "loadings", "transforms"),
            *ReadOptions.model_fields,
        )
    },
}


@dataclass(frozen=True)
class Terms:
    option: Callable[[list[str]], str]
    """Spells an option, given the steps of its path in a request."""
    setting: Callable[[str, str], str]
    """Spells an option together with its value."""

    def advice(self, text: str) -> str:
        def spell(found: re.Match[str]) -> str:
            if found["excluded"]:
                return f"{found[0]} with {self.option(['exclude'])}"
            name = found["set"] or found["named"]
            if name is None:
                return found[0]
            return self.setting(name, found["value"]) if found["value"] else self.option([name])

        return _ADVICE.sub(spell, text)

    def result(self, result: Result) -> Result:
        """A copy to show, with its warnings and notes reworded."""
        warnings = [self.advice(warning) for warning in result.diagnostics.warnings]
        diagnostics = result.diagnostics.model_copy(update={"warnings": warnings})
        notes = [self.advice(note) for note in result.provenance.notes]
        origin = result.provenance.model_copy(update={"notes": notes})
        return result.model_copy(update={"diagnostics": diagnostics, "provenance": origin})

    def error(self, error: InputError, file: str | None) -> str:
        """`file` names the data's file; None means values in memory."""
        message, steps = self.advice(error.message), re.findall(r"\[\d+\]|[^.[]+", error.field)
        if steps[:2] in (["data", "dataset"], ["data", "values"]):
            if file is None:
                return f"data{''.join(steps[2:])}: {message}"
            row = f"row {int(steps[2][1:-1]) + 1} " if steps[2:] else ""
            return f"{file}: {row}{message}"
        if file and error.field == "file":
            return message if file in message else f"{file}: {message}"
        if steps[0] in ("data", "model") and steps[1:]:
            steps = steps[1:]
        steps = steps[:1] if steps == ["method", "name"] else steps
        return f"{self.option(steps)}: {message}"


def _argument(steps: list[str]) -> str:
    first, *rest = ["read", *steps] if steps[0] in ReadOptions.model_fields else steps
    return first + "".join(step if step[0] == "[" else f'["{step}"]' for step in rest)


def _argument_setting(name: str, value: str) -> str:
    return f'read={{"{name}": {value}}}' if name in ReadOptions.model_fields else f"{name}={value}"


def _flag(steps: list[str]) -> str:
    names = [step for step in steps if step[0] != "["]
    return _FLAGS.get(".".join(names), ".".join(steps).replace(".[", "["))


PYTHON = Terms(_argument, _argument_setting)
COMMAND = Terms(_flag, lambda name, value: f"{_FLAGS[name]} to {value}")


@contextlib.contextmanager
def errors_in(terms: Terms, data: Any) -> Iterator[None]:
    """Word how an InputError prints. Its `field` and `message` stay, since programs read them."""
    try:
        yield
    except InputError as error:
        file = os.fspath(data) if isinstance(data, str | os.PathLike) else None
        error.printed = terms.error(error, "the file" if isinstance(data, bytes) else file)
        raise
