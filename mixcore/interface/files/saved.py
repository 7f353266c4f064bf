"""A whole fit as one file: a zip archive of JSON and raw arrays, with nothing that can run.

The archive's checksums catch damage. Its two packets are those that the service stores.
"""

import io
import json
import struct
import zipfile
import zlib
from dataclasses import dataclass, fields
from importlib.metadata import version
from typing import Any, Self

from mixcore.data import Observations
from mixcore.runtime.packets import Packet, decode, encode
from mixcore.spec.errors import InputError
from mixcore.spec.jobs import Reply
from mixcore.spec.result import ChainInfo, Result
from mixcore.spec.tables import Reading
from mixcore.spec.validation import parse_known

FORMAT = 1
"""Raise it when an earlier release would misread a file, rather than only miss a new field."""
MEDIA_TYPE = "application/zip"
SUFFIX = ".mixcore"

_ACCOUNT, _POSTERIOR, _OBSERVATIONS = "fit.json", "posterior.packet", "observations.packet"
_LATER = ("detail", "levels", "covariates")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)
MALFORMED = (ValueError, TypeError, LookupError, AttributeError, struct.error)
"""What reading a part raises when the archive is sound but the part is not understood."""


class Account(Reply):
    result: Result
    chains: list[ChainInfo]
    reading: Reading | None
    job_id: str | None


def encode_observations(observations: Observations) -> bytes:
    packet = {field.name: getattr(observations, field.name) for field in fields(observations)}
    # An earlier release reads plain numbers, unless it meets a field that it does not know.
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
        members = _members(content)
        try:
            account: dict[str, Any] = json.loads(members[_ACCOUNT])
            newer, release = account["format"] > FORMAT, str(account["release"])[:40]
        except MALFORMED:
            raise _not_a_fit() from None
        if newer:
            raise InputError(
                "path",
                f"this fit was saved by mixcore {release} in a newer format; upgrade mixcore",
            )
        if not {_POSTERIOR, _OBSERVATIONS} <= members.keys():
            raise _damaged()
        try:
            return cls(
                parse_known(Account, account),
                decode(members[_POSTERIOR]),
                decode_observations(members[_OBSERVATIONS]),
            )
        except MALFORMED as error:
            raise not_understood() from error


def _members(content: bytes) -> dict[str, bytes]:
    if not content.startswith(b"PK"):
        raise _not_a_fit()
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            # Opening each member also finds a name that is damaged in the archive's index.
            return {name: archive.read(name) for name in archive.namelist()}
    except _DAMAGE:
        raise _damaged() from None


def _damaged() -> InputError:
    return InputError("path", "this saved fit is damaged or cut short; copy or save it again")


def _not_a_fit() -> InputError:
    return InputError("path", "this is not a saved fit; `Fit.save` and --save write one")


def not_understood() -> InputError:
    return InputError(
        "path", "this fit was altered, or holds a model from a newer release; upgrade mixcore"
    )
