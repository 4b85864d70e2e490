"""Typed headers: `u8 name length | name | u8 type | value`."""

from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from typing import TypeAlias
from uuid import UUID

from ..errors import FramingError

HeaderValue: TypeAlias = bool | int | bytes | str | datetime | UUID

_TRUE, _FALSE, _BYTES, _STRING, _TIMESTAMP, _UUID = 0, 1, 6, 7, 8, 9
_MAX_VALUE = 32_767
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

# The same few header blocks open every frame of a stream.
_encoded: dict[tuple[tuple[str, HeaderValue], ...], bytes] = {}
_CACHED_BLOCKS, CACHED_BLOCK_SIZE = 128, 512


class _Sized(int):
    __slots__ = ()


class Int8(_Sized):
    """An `int` that is encoded in one byte."""

    __slots__ = ()


class Int16(_Sized):
    """An `int` that is encoded in two bytes."""

    __slots__ = ()


class Int32(_Sized):
    """An `int` that is encoded in four bytes, as a plain `int` is where it fits."""

    __slots__ = ()


class Int64(_Sized):
    """An `int` that is encoded in eight bytes."""

    __slots__ = ()


class _Millis(_Sized):
    """A timestamp as a number. Decoding gives one only for years that `datetime` cannot hold."""

    __slots__ = ()


# By type code: the class, and its width in bytes.
_SIZED: dict[int, tuple[type[int], int]] = {
    2: (Int8, 1),
    3: (Int16, 2),
    4: (Int32, 4),
    5: (Int64, 8),
    _TIMESTAMP: (_Millis, 8),
}


def epoch_millis(when: datetime) -> int:
    """Milliseconds since 1970. A naive datetime means UTC."""
    if when.utcoffset() is None:
        when = when.replace(tzinfo=UTC)
    return (when - EPOCH) // timedelta(milliseconds=1)


def _utf8(text: str) -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        raise FramingError("A header holds a lone surrogate, which UTF-8 cannot carry") from None


def _header(name: str, kind: int, value: bytes = b"") -> bytes:
    raw = _utf8(name)
    if not 1 <= len(raw) <= 255:
        raise FramingError(f"A header name takes 1 to 255 bytes, not {len(raw)}")
    return b"%c%b%c%b" % (len(raw), raw, kind, value)


def _counted(name: str, kind: int, value: bytes) -> bytes:
    if len(value) > _MAX_VALUE:
        raise FramingError(f"Header {name!r} has {len(value):,} bytes; the limit is {_MAX_VALUE:,}")
    return _header(name, kind, len(value).to_bytes(2) + value)


def _integer(name: str, value: _Sized) -> bytes:
    code, width = next((code, width) for code, (kind, width) in _SIZED.items() if isinstance(value, kind))
    try:
        return _header(name, code, value.to_bytes(width, signed=True))
    except OverflowError:
        raise FramingError(f"Header {name!r} does not fit in {width * 8} signed bits") from None


def encode_string_header(name: str, value: str) -> bytes:
    """One encoded header of type string."""
    return _counted(name, _STRING, _utf8(value))


def encode_bytes_header(name: str, value: bytes | bytearray | memoryview) -> bytes:
    """One encoded header of type bytes."""
    return _counted(name, _BYTES, bytes(value))


def encode_timestamp_header(name: str, value: datetime | int) -> bytes:
    """One encoded header of type timestamp, from a datetime (naive means UTC) or epoch milliseconds."""
    return _integer(name, _Millis(epoch_millis(value) if isinstance(value, datetime) else value))


def _encode(name: str, value: HeaderValue) -> bytes:
    if isinstance(value, str):
        return encode_string_header(name, value)
    if isinstance(value, bool):
        return _header(name, _TRUE if value else _FALSE)
    if isinstance(value, _Sized):
        return _integer(name, value)
    if isinstance(value, int):
        return _integer(name, Int32(value) if -(2**31) <= value < 2**31 else Int64(value))
    if isinstance(value, bytes | bytearray | memoryview):
        return encode_bytes_header(name, value)
    if isinstance(value, datetime):
        return encode_timestamp_header(name, value)
    if isinstance(value, UUID):
        return _header(name, _UUID, value.bytes)
    raise FramingError(
        f"Header {name!r} is a {type(value).__name__}; use bool, int, bytes, str, datetime or UUID"
    )


def encode_headers(headers: Mapping[str, HeaderValue]) -> bytes:
    """A header block, in the mapping's order."""
    pairs = tuple(headers.items())
    try:
        if block := _encoded.get(pairs):
            return block
    except (TypeError, ValueError):  # a value that has no hash
        pass
    block = b"".join([_encode(name, value) for name, value in pairs])
    # Only text is remembered: True, 1 and Int8(1) are equal as keys, and differ on the wire.
    if len(block) <= CACHED_BLOCK_SIZE and all(type(value) is str for _, value in pairs):
        if len(_encoded) >= _CACHED_BLOCKS:
            _encoded.clear()
        _encoded[pairs] = block
    return block


def decode_headers(block: bytes) -> dict[str, HeaderValue]:
    headers: dict[str, HeaderValue] = {}
    at = 0

    def take(count: int) -> bytes:
        nonlocal at
        at += count
        if at > len(block):
            raise FramingError("A header runs past the end of the header block")
        return block[at - count : at]

    try:
        while at < len(block):
            name = take(take(1)[0]).decode()
            if not name:
                raise FramingError("A header has an empty name")
            if name in headers:
                raise FramingError(f"Header {name!r} occurs twice")
            kind = take(1)[0]
            if kind in (_BYTES, _STRING):
                raw = take(int.from_bytes(take(2)))
                headers[name] = raw.decode() if kind == _STRING else raw
            elif sized := _SIZED.get(kind):
                number = sized[0].from_bytes(take(sized[1]), signed=True)
                headers[name] = _timestamp(number) if kind == _TIMESTAMP else number
            elif kind in (_TRUE, _FALSE):
                headers[name] = kind == _TRUE
            elif kind == _UUID:
                headers[name] = UUID(bytes=take(16))
            else:
                raise FramingError(f"Header {name!r} has the unknown type {kind}")
    except UnicodeDecodeError:
        raise FramingError("A header's name or text is not UTF-8") from None
    return headers


def _timestamp(millis: int) -> datetime | int:
    try:
        return EPOCH + timedelta(milliseconds=millis)
    except OverflowError:
        return millis
