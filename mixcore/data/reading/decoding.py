"""From bytes in any encoding to UTF-8 with plain line ends."""

import codecs
import re

from charset_normalizer import from_bytes

from mixcore.spec.errors import InputError
from mixcore.spec.tables import Reading

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp932", "gb18030", "cp949", "big5", "cp850"]
_SAMPLE_BYTES = 2**16
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x1f]")
_NULS_IN_NUMBER = re.compile(rb"(?<=[0-9.])\x00++(?=[0-9.])")


def to_utf8(content: bytes, encoding: str | None, reading: Reading) -> bytes:
    encoding = encoding or _marked_encoding(content)
    try:
        if encoding != "utf-8":
            content = _recode(content, encoding, reading)
        else:
            content.decode()
            reading.encoding = encoding
    except UnicodeError as error:
        raise InputError(
            "encoding",
            f"the file is not {encoding} text at byte {getattr(error, 'start', 0):,}; "
            "set encoding to the one it was saved in",
        ) from None
    # Files joined end to end carry a mark at each seam, and DOS ends a file with Ctrl-Z.
    content = content.replace(codecs.BOM_UTF8, b"").rstrip(b"\0\x1a")
    if b"\0" in content:
        content = _without_nuls(content, reading)
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _without_nuls(content: bytes, reading: Reading) -> bytes:
    start = content[:_SAMPLE_BYTES]
    undecoded = reading.encoding != "utf-8" and len(_CONTROL.findall(start)) > len(start) / 100
    if undecoded or start.count(0) > len(start) / 2:
        raise InputError(
            "file", "this is not a table; give CSV or other text, JSON, Parquet, or a workbook"
        )
    reading.notes.append(f"Stray NUL characters were left out: {content.count(0):,}.")
    # Inside a number it may stand for a lost digit, so there it must spoil the cell.
    return _NULS_IN_NUMBER.sub("\ufffd".encode(), content).replace(b"\0", b"")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Digits in UTF-16 have a zero for every other byte.
    start = content[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _recode(content: bytes, encoding: str | None, reading: Reading) -> bytes:
    if encoding is not None:
        reading.encoding = encoding
        return content.decode(encoding).encode()
    try:
        content.decode()
    except UnicodeDecodeError as error:
        reading.encoding = _likely_code_page(content, error.start)
        reading.notes.append(
            f"The text is not UTF-8 and was read as {reading.encoding}. The numbers do not depend "
            "on that; if a column's name looks wrong, set encoding."
        )
        return content.decode(reading.encoding, errors="replace").encode()
    reading.encoding = "utf-8"
    return content


def _likely_code_page(content: bytes, first_oddity: int) -> str:
    start = content.rfind(b"\n", 0, first_oddity) + 1
    lines = content[start : start + _SAMPLE_BYTES].splitlines()
    sample = b"\n".join(line for line in lines if not line.isascii())
    # Western text has its accents one or two at a time, and too few to detect statistically.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return "cp1252" if best is None else best.encoding
