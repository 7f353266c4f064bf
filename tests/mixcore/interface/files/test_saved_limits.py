"""The wrong archive is refused before it is unpacked."""

import struct
import sys
import zipfile

import pytest

from tests.support.capped import refusal_under_cap

HEADING = b'{"format": 1, "release": "0.1.0"}'
PACKET = struct.pack("<I", 8) + b'{"a": 1}'


@pytest.mark.skipif(sys.platform != "linux", reason="it limits memory as Linux does")
@pytest.mark.parametrize(
    ("large", "start", "cause"),
    [
        ("holiday.mov", b"", "not a saved fit"),
        ("fit.json", b"{", "over the limit"),
        ("posterior.packet", b"", "damaged"),
        ("posterior.packet", PACKET, "too little free memory"),
    ],
)
def test_a_large_archive_is_refused_under_a_cap_on_memory(large, start, cause, tmp_path):
    members = {"fit.json": HEADING, "posterior.packet": PACKET, "observations.packet": PACKET}
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in members.keys() - {large} if large in members else []:
            archive.writestr(name, members[name])
        with archive.open(large, "w") as member:
            member.write(start)
            for _ in range(260):
                member.write(bytes(2**20))
    call = f"SavedFit.from_bytes(open({str(tmp_path / 'a.zip')!r}, 'rb').read())"
    message, seconds = refusal_under_cap(
        "from mixcore.interface.files.saved import SavedFit", call, megabytes=100
    )
    assert cause in message
    assert seconds < 1
