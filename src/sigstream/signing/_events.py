"""Event signatures. Each covers the one before it, the event's `:date` header and its payload."""

import re
import time
from hashlib import sha256

from ..codec import encode_bytes_header, encode_frame, encode_timestamp_header
from ..errors import ConfigurationError
from ._keys import Keyring, timestamp

_SIGNATURE_HEADER = encode_bytes_header(":chunk-signature", bytes(32))[:-32]
_HEX_SIGNATURE = re.compile(r"[0-9a-fA-F]{64}")
_INNER_PAD = bytes(byte ^ 0x36 for byte in range(256))
_OUTER_PAD = bytes(byte ^ 0x5C for byte in range(256))


def hex_signature(signature: str | bytes) -> str:
    """A signature in lower-case hex, from hex or from 32 raw bytes."""
    if isinstance(signature, bytes):
        signature = signature.hex() if len(signature) == 32 else signature.decode("latin-1")
    if not _HEX_SIGNATURE.fullmatch(signature):
        raise ConfigurationError("A signature is 64 hex digits or 32 bytes")
    return signature.lower()


def _opening_lines(keys: Keyring, stamp: str) -> str:
    return f"AWS4-HMAC-SHA256-PAYLOAD\n{stamp}\n{keys.scope(stamp)}\n"


def event_string_to_sign(keys: Keyring, stamp: str, prior: str, headers: bytes, payload: bytes) -> str:
    return (
        f"{_opening_lines(keys, stamp)}{prior}\n{sha256(headers).hexdigest()}\n{sha256(payload).hexdigest()}"
    )


class Instant:
    """Signs and wraps events of one instant, having done once all that does not depend on the event."""

    __slots__ = ("_date_hash", "_headers", "_inner", "_outer")

    def __init__(self, keys: Keyring, millis: int) -> None:
        stamp = timestamp(millis)
        date_header = encode_timestamp_header(":date", millis)
        self._date_hash = sha256(date_header).hexdigest()
        self._headers = date_header + _SIGNATURE_HEADER
        # HMAC as RFC 2104 defines it: copying two hash states costs half of what `hmac.HMAC.copy` does.
        key = keys.key(stamp).ljust(64, b"\0")
        self._inner = sha256(key.translate(_INNER_PAD) + _opening_lines(keys, stamp).encode())
        self._outer = sha256(key.translate(_OUTER_PAD))

    def wrap(self, prior: str, payload: bytes) -> tuple[bytes, str]:
        inner, outer = self._inner.copy(), self._outer.copy()
        inner.update(f"{prior}\n{self._date_hash}\n{sha256(payload).hexdigest()}".encode())
        outer.update(inner.digest())
        signature = outer.digest()
        return encode_frame(self._headers + signature, payload), signature.hex()


class Chain:
    """Signs a stream's events at the current time, cut to the second as AWS's Rust SDK does."""

    __slots__ = ("_clock_offset", "_instant", "_keys", "_second", "prior", "seed")

    def __init__(self, keys: Keyring, seed: str | bytes, clock_offset: float = 0.0) -> None:
        self.seed = self.prior = hex_signature(seed)
        self._keys = keys
        self._clock_offset = clock_offset
        self._second = -1
        self._instant: Instant

    def wrap(self, payload: bytes) -> bytes:
        second = int(time.time() + self._clock_offset)
        if second != self._second:
            self._second, self._instant = second, Instant(self._keys, second * 1000)
        frame, self.prior = self._instant.wrap(self.prior, payload)
        return frame
