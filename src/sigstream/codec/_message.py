"""One frame: `u32 total | u32 header length | u32 CRC | headers | payload | u32 CRC`."""

import struct
from collections.abc import Mapping
from functools import lru_cache
from typing import Self
from zlib import crc32

from ..errors import FramingError
from ._headers import HeaderValue, encode_headers

OVERHEAD = 16


@lru_cache(maxsize=256)
def _prelude(header_size: int, payload_size: int) -> bytes:
    total = OVERHEAD + header_size + payload_size
    if total >= 2**32:
        raise FramingError(f"A frame of {total:,} bytes does not fit its 32-bit length field")
    lengths = struct.pack(">II", total, header_size)
    return lengths + crc32(lengths).to_bytes(4)


def encode_frame(headers: bytes, payload: bytes) -> bytes:
    """A frame from an encoded header block and a payload."""
    frame = _prelude(len(headers), len(payload)) + headers + payload
    return frame + crc32(frame).to_bytes(4)


class Message:
    """A frame's headers and payload."""

    __slots__ = ("headers", "payload")
    __match_args__ = ("headers", "payload")

    def __init__(
        self, headers: Mapping[str, HeaderValue], payload: bytes | bytearray | memoryview = b""
    ) -> None:
        self.headers: dict[str, HeaderValue] = dict(headers)
        try:
            self.payload: bytes = payload if type(payload) is bytes else memoryview(payload).tobytes()
        except TypeError:
            raise FramingError(f"A payload is bytes, not {type(payload).__name__}; encode it first") from None

    @classmethod
    def event(
        cls,
        event_type: str,
        payload: bytes | bytearray | memoryview = b"",
        *,
        content_type: str | None = None,
        headers: Mapping[str, HeaderValue] | None = None,
    ) -> Self:
        """An event, with any further `headers` that its type defines."""
        known: dict[str, HeaderValue] = {":message-type": "event", ":event-type": event_type}
        if content_type:
            known[":content-type"] = content_type
        return cls({**known, **headers} if headers else known, payload)

    @property
    def event_type(self) -> str | None:
        value = self.headers.get(":event-type")
        return value if isinstance(value, str) else None

    def encode(self) -> bytes:
        return encode_frame(encode_headers(self.headers), self.payload)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Message):
            return NotImplemented
        return self.headers == other.headers and self.payload == other.payload

    def __repr__(self) -> str:
        return f"Message({self.headers!r}, <{len(self.payload)} bytes>)"
