"""How a file is to be read, and the account of how it was."""

import codecs
from typing import Annotated, Literal

from pydantic import Field, field_validator

from mixcore.spec.base import Strict

DecimalMark = Literal[".", ","]
DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}


class ReadOptions(Strict):
    """What to assume about a file. Whatever is left out is detected."""

    encoding: Annotated[str, Field(max_length=40)] | None = None
    """The text's encoding, such as `utf-8` or `cp1252`."""
    delimiter: Annotated[str, Field(max_length=16)] | None = None
    """`comma`, `semicolon`, `tab`, `pipe`, `space`, one character, or `none` for one column."""
    decimal: DecimalMark | None = None
    """The decimal mark. The other of the two then separates thousands."""
    header: bool | None = None
    """Whether the table starts with a row of column names."""
    skip_rows: Annotated[int, Field(ge=0, le=1_000_000)] | None = None
    """How many lines stand above the table."""
    sheet: Annotated[str, Field(max_length=256)] | None = None
    """The name of a workbook's sheet."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        if name is None:
            return None
        try:
            # Python also has codecs that are no character sets, some of them very slow.
            if "a,1".encode(name).decode(name) == "a,1":
                known = codecs.lookup(name).name
                if known not in ("idna", "punycode") and "escape" not in known:
                    return known
        except (LookupError, ValueError):
            pass
        raise ValueError("expected the name of an encoding, such as utf-8 or cp1252")

    @field_validator("delimiter")
    @classmethod
    def _known_delimiter(cls, name: str | None) -> str | None:
        if name is None or name == "none" or name in DELIMITER_NAMES:
            return name
        if name == "\t" or (len(name) == 1 and " " <= name <= "~" and name != '"'):
            return name
        raise ValueError("expected comma, semicolon, tab, pipe, space, none, or one character")


class ReadLimits(Strict):
    max_bytes: int = 256 * 2**20
    """The size of a file, both as it comes and unpacked."""
    max_rows: int = 10_000_000
    max_columns: int = 2_000

    @property
    def max_cells(self) -> int:
        """A cell counts as four unpacked bytes, however few the file spends on it."""
        return self.max_bytes // 4


class ColumnInfo(Strict):
    name: str
    kind: Literal["number", "index", "text", "empty"]
    """Columns of kind `number` may be fitted by default; an `index` only numbers or names rows."""
    missing: int = 0
    problem: str | None = None
    """Why a column of numbers cannot be fitted as it is, such as its first unreadable cell."""
    levels: int | None = None
    """How many different values a column with text has, if few enough to be categorical."""


class Reading(Strict):
    """How a file was read. A part that does not apply to its format is null."""

    format: Literal["text", "json", "parquet", "xlsx", "xls", "ods"]
    rows: int = 0
    columns: list[ColumnInfo] = Field(default_factory=list)
    encoding: str | None = None
    delimiter: str | None = None
    decimal: DecimalMark | None = None
    header: bool | None = None
    skip_rows: int | None = None
    sheet: str | None = None
    notes: list[str] = Field(default_factory=list)
    """Whatever was assumed or left out, with the option that changes it."""
