"""Event signatures. Each covers the one before it, the event's `:date` header and its payload."""

import re
from collections.abc import Callable
from hashlib import sha256

from ..codec import encode_bytes_header
from ..errors import ConfigurationError
from ._keys import Keyring, timestamp

# All of the header but its 32 bytes.
SIGNATURE_HEADER = encode_bytes_header(":chunk-signature", bytes(32))[:-32]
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


def event_signer(keys: Keyring, millis: int, date_header: bytes) -> Callable[[str, bytes], bytes]:
    """A function from the prior signature and a payload to the next signature, for one instant's events.

    All that does not depend on the event is done once, here.
    """
    stamp, date_hash = timestamp(millis), sha256(date_header).hexdigest()
    # HMAC as RFC 2104 defines it: copying two hash states costs half of what `hmac.HMAC.copy` does.
    key = keys.key(stamp).ljust(64, b"\0")
    new_inner = sha256(key.translate(_INNER_PAD) + _opening_lines(keys, stamp).encode()).copy
    new_outer = sha256(key.translate(_OUTER_PAD)).copy

    def sign(prior: str, payload: bytes) -> bytes:
        inner, outer = new_inner(), new_outer()
        inner.update(f"{prior}\n{date_hash}\n{sha256(payload).hexdigest()}".encode())
        outer.update(inner.digest())
        return outer.digest()

    return sign
