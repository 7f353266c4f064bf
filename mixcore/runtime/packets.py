"""Packets: nested dicts and lists of JSON values and numpy arrays, and their bytes.

The bytes are a 4-byte header length, a JSON header and the arrays' raw buffers. Nothing is
pickled, and every float survives bit for bit.
"""

import json
import struct
from typing import Any

import numpy as np

Packet = dict[str, Any]

_ARRAY = "__array__"
_NUMERIC_KINDS = "biuf"


def encode(packet: Packet) -> bytes:
    buffers: list[Any] = []
    offset = 0

    def describe(value: object) -> object:
        nonlocal offset
        if isinstance(value, np.generic):
            return value.item()
        if not isinstance(value, np.ndarray) or value.dtype.kind not in _NUMERIC_KINDS:
            raise TypeError(f"a packet cannot hold a {type(value).__name__}")
        buffers.append(np.ascontiguousarray(value).reshape(-1).view(np.uint8))
        offset += value.nbytes
        return {_ARRAY: [value.dtype.str, value.shape, offset - value.nbytes]}

    header = json.dumps(packet, default=describe).encode()
    return b"".join([struct.pack("<I", len(header)), header, *buffers])


def decode(content: bytes) -> Packet:
    start = 4 + struct.unpack_from("<I", content)[0]

    def restore(entry: dict[str, Any]) -> Any:
        if _ARRAY not in entry:
            return entry
        dtype, shape, offset = entry[_ARRAY]
        count = int(np.prod(shape))
        return np.frombuffer(content, dtype, count, start + offset).reshape(shape).copy()

    return json.loads(content[4:start], object_hook=restore)
