"""A whole fit as one file: a zip archive of JSON and raw arrays, with nothing that can run.

The archive's checksums catch damage. Its two packets are those that the service stores.
"""

import contextlib
import io
import json
import struct
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, fields
from importlib.metadata import version
from typing import IO, Any, Self

import psutil

from mixcore.data import Observations
from mixcore.runtime.packets import Packet, decode, encode
from mixcore.spec.errors import InputError, TooLargeError
from mixcore.spec.jobs import Reply
from mixcore.spec.result import ChainInfo, Result
from mixcore.spec.tables import Reading
from mixcore.spec.validation import parse_known

FORMAT = 1
"""Raise it when an earlier release would misread a file, rather than only miss a new field."""
MEDIA_TYPE = "application/zip"
SUFFIX = ".mixcore"

_ACCOUNT, _POSTERIOR, _OBSERVATIONS = "fit.json", "posterior.packet", "observations.packet"
_PACKETS = (_POSTERIOR, _OBSERVATIONS)
_MOST_ACCOUNT_BYTES = 2**28
_PIECE_BYTES = 2**20
_LATER = ("period", "roles", "detail", "levels", "covariates")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, struct.error)
"""What reading a part raises when the archive is sound but the part is not understood."""


class Account(Reply):
    result: Result
    chains: list[ChainInfo]
    reading: Reading | None
    job_id: str | None


def encode_observations(observations: Observations) -> bytes:
    """Leave out the columns that were not fitted, which a fit's owner may not mean to pass on."""
    packet = {field.name: getattr(observations, field.name) for field in fields(observations)}
    del packet["others"], packet["choice"]
    # Unused fields are left out, since an earlier release refuses those that it does not know.
    packet = {name: v for name, v in packet.items() if name not in _LATER or v is not None}
    return encode(packet)


def decode_observations(content: bytes) -> Observations:
    packet = decode(content)
    packet["columns"] = tuple(packet["columns"])
    return Observations(**packet)


@dataclass(frozen=True)
class SavedFit:
    account: Account
    posterior: Packet
    observations: Observations

    def to_bytes(self) -> bytes:
        heading = {"format": FORMAT, "release": version("mixcore")}
        members = {
            _ACCOUNT: json.dumps(heading | self.account.model_dump(mode="json")).encode(),
            _POSTERIOR: encode(self.posterior),
            _OBSERVATIONS: encode_observations(self.observations),
        }
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for name, content in members.items():
                # A bare ZipInfo has no date, so one fit always makes the same file.
                archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED, 1)
        return buffer.getvalue()

    @classmethod
    def from_bytes(cls, content: bytes) -> Self:
        return cls.read(io.BytesIO(content))

    @classmethod
    def read(cls, file: IO[bytes]) -> Self:
        """Nothing is unpacked before its name, its size and its first bytes are those of a fit."""
        try:
            with _opened(file) as archive:
                account = _account_in(archive)
                posterior, observations = (_packet_in(archive, name) for name in _PACKETS)
            try:
                parsed = parse_known(Account, account)
                return cls(parsed, decode(posterior), decode_observations(observations))
            except MALFORMED as error:
                raise not_understood() from error
        except MemoryError:
            raise TooLargeError("path", "there is too little free memory to open it") from None


def _most_bytes() -> int:
    """The limit on a fit's unpacked size. Opening it takes twice that much memory."""
    return psutil.virtual_memory().total // 2


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise TooLargeError(
            "path", f"unpacked, it is over the limit of {limit:,} bytes for a saved fit here"
        )


@contextlib.contextmanager
def _opened(file: IO[bytes]) -> Iterator[zipfile.ZipFile]:
    if (start := file.read(2)) != b"PK":
        raise _not_a_fit()
    if not file.seekable():
        # An archive's index is at its end, so a pipe has to be read whole.
        whole = io.BytesIO()
        whole.write(start)
        while piece := file.read(_PIECE_BYTES):
            whole.write(piece)
            _check_size(whole.tell(), _most_bytes())
        file = whole
    try:
        with zipfile.ZipFile(file) as archive:
            yield archive
    except InputError:
        raise
    except _DAMAGE:
        raise _damaged() from None


def _account_in(archive: zipfile.ZipFile) -> dict[str, Any]:
    has_packets = set(_PACKETS) <= set(archive.namelist())
    if _ACCOUNT not in archive.namelist():
        raise _damaged() if has_packets else _not_a_fit()
    if not _start_of(archive, _ACCOUNT).lstrip().startswith(b"{"):
        raise _not_a_fit()
    content = _member(archive, _ACCOUNT, _MOST_ACCOUNT_BYTES)
    try:
        account: dict[str, Any] = json.loads(content)
        newer, release = account["format"] > FORMAT, str(account["release"])[:40]
    except (*MALFORMED, RecursionError):
        raise _not_a_fit() from None
    if newer:
        raise InputError(
            "path", f"this fit was saved by mixcore {release} in a newer format; upgrade mixcore"
        )
    if not has_packets:
        raise _damaged()
    _check_size(sum(archive.getinfo(name).file_size for name in _PACKETS), _most_bytes())
    return account


def _packet_in(archive: zipfile.ZipFile, name: str) -> bytes:
    if _start_of(archive, name)[4:6] != b'{"':
        raise _damaged()
    return _member(archive, name, _most_bytes())


def _start_of(archive: zipfile.ZipFile, name: str) -> bytes:
    # Python unpacks the other methods of compression with no bound on one read.
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise _damaged()
    with archive.open(name) as member:
        return member.read(64)


def _member(archive: zipfile.ZipFile, name: str, limit: int) -> bytes:
    size = archive.getinfo(name).file_size
    _check_size(size, limit)
    with archive.open(name) as member:
        # The index may understate the size, so no more than that is unpacked.
        return member.read(size + 1)


def _damaged() -> InputError:
    return InputError("path", "this saved fit is damaged or cut short; copy or save it again")


def _not_a_fit() -> InputError:
    return InputError("path", "this is not a saved fit; `Fit.save` and --save write one")


def not_understood() -> InputError:
    return InputError(
        "path", "this fit was altered, or holds a model from a newer release; upgrade mixcore"
    )
