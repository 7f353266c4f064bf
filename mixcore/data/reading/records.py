"""Records that run over several lines, because a quoted cell holds line breaks.

Decoded text has no carriage returns, so one can stand for each break inside a cell. Every record
is then one line, and the rest of the reader can work by lines.
"""

import re

import numpy as np

from mixcore.spec.base import Ints

INNER_BREAK = "\r"
_NEITHER_QUOTE_NOR_BREAK = bytes(set(range(256)) - set(b'"\n'))


def _quoted_cell(delimiters: str) -> re.Pattern[bytes]:
    """A quote opens only at the start of a cell, so the one in `5" pipe` is text."""
    if " " in delimiters:
        marks, padding = re.escape(f"{delimiters}\t"), ""
    else:
        marks, padding = re.escape(delimiters), " *+"
    cell = '("(?:[^"]++|"")*+")'
    return re.compile(rf"(?<![^{marks}\n]){padding}{cell}{padding}(?![^{marks}\n])".encode())


def one_line_each(text: bytes, delimiters: str) -> bytes:
    """Put each record on one line. Any of `delimiters` may stand between cells."""
    if b'"' not in text.translate(None, _NEITHER_QUOTE_NOR_BREAK).replace(b'""', b""):
        return text  # Every line closes its quotes, which spares a slow pass.
    inner = INNER_BREAK.encode()
    return _quoted_cell(delimiters).sub(lambda cell: cell[0].replace(b"\n", inner), text)


def without_padding(text: bytes, delimiter: str) -> bytes:
    """Take away the spaces around quoted cells."""
    return _quoted_cell(delimiter).sub(rb"\1", text)


def line_numbers(text: bytes, first: int) -> Ints:
    """The line of the file on which each record starts, and then the line after the last."""
    if INNER_BREAK.encode() not in text:
        return np.arange(first, first + text.count(b"\n") + 2)
    breaks = np.frombuffer(re.sub(rb"[^\r\n]+", b"", text) + b"\n", np.uint8)
    return first + np.r_[0, 1 + np.flatnonzero(breaks == ord("\n"))]
