"""The signer."""

import re
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from hashlib import sha256
from typing import Literal, overload

from ..codec import encode_frame, encode_timestamp_header, epoch_millis
from ..errors import ConfigurationError
from ._canonical import (
    ALGORITHM,
    HASH_HEADER,
    Headers,
    Url,
    canonical_request,
    checked_headers,
    escape,
    parse_url,
    spelled_as_signed,
    string_to_sign,
)
from ._events import SIGNATURE_HEADER, event_signer, event_string_to_sign, hex_signature
from ._keys import Credentials, Keyring, timestamp

# Proxies and HTTP libraries rewrite these.
_NEVER_SIGNED = frozenset({"authorization", "user-agent", "expect", "transfer-encoding", "x-amzn-trace-id"})
_AUTH_PARAMETERS = frozenset(
    f"X-Amz-{name}"
    for name in ("Algorithm", "Credential", "Date", "Expires", "SignedHeaders", "Security-Token", "Signature")
)
MAX_EXPIRES = 7 * 86_400


@dataclass(frozen=True, slots=True)
class SignedRequest:
    """What to send, and how it was signed. Header names are lower-case.

    The repr leaves out the fields that can hold a session token or a presigned query.
    """

    method: str
    url: str = field(repr=False)
    headers: dict[str, str] = field(repr=False)
    signature: str = field(repr=False)
    canonical_request: str = field(repr=False)
    string_to_sign: str


def millis_at(when: datetime | None) -> int:
    return int(time.time() * 1000) if when is None else epoch_millis(when)


class SigV4Signer:
    """Signs for one region and service. `when` defaults to now; a naive datetime means UTC.

    Args:
        escape_path: percent-encode the path once more for signing. S3 wants this off; the path
            is then escaped exactly once, in the signature and in the URL that is returned.
        normalize_path: resolve `.`, `..` and `//` for signing. S3 wants this off.
        sign_token: cover the session token by the signature. If off, it is added afterwards.
    """

    def __init__(
        self,
        credentials: Credentials,
        region: str,
        service: str,
        *,
        escape_path: bool = True,
        normalize_path: bool = True,
        sign_token: bool = True,
    ) -> None:
        for kind, value in (("region", region), ("service", service)):
            if not isinstance(value, str) or not re.fullmatch(r"[A-Za-z0-9._-]+", value):
                raise ConfigurationError(f"{value!r} is not a {kind} name")
        self._credentials = credentials
        self._service = service
        self._keys = Keyring(credentials.secret_access_key, region, service)
        self._path_rules = {"escape_path": escape_path, "normalize_path": normalize_path}
        self._sign_token = sign_token
        self._instant: tuple[int, bytes, Callable[[str, bytes], bytes]] | None = None
        self._signature = "0" * 64

    def sign(
        self,
        method: str,
        url: str,
        headers: Headers | None = None,
        body: bytes | None = b"",
        *,
        when: datetime | None = None,
        payload_hash: str | None = None,
        hash_header: bool | None = None,
    ) -> SignedRequest:
        """Sign a request in its headers.

        Args:
            payload_hash: stands in for the body's hash: a hex SHA-256, `UNSIGNED_PAYLOAD` or
                `STREAMING_EVENTS`.
            hash_header: send the hash as `x-amz-content-sha256`. By default, only a `payload_hash` is sent.
        """
        stamp, parsed = timestamp(millis_at(when)), self._parse(url)
        sent = {"host": parsed.authority, **checked_headers(headers), "x-amz-date": stamp}
        digest = _payload_hash(payload_hash or sent.get(HASH_HEADER), body)
        if hash_header or (hash_header is None and payload_hash) or HASH_HEADER in sent:
            sent[HASH_HEADER] = digest
        signed = _signable(sent)
        if token := self._credentials.session_token:
            sent["x-amz-security-token"] = token
            signed.pop("x-amz-security-token", None)
            if self._sign_token:
                signed["x-amz-security-token"] = token
        canonical, text, signature = self._sign(method, parsed, signed, digest, stamp)
        sent["authorization"] = (
            f"{ALGORITHM} Credential={self._credential(stamp)}, "
            f"SignedHeaders={';'.join(sorted(signed))}, Signature={signature}"
        )
        return SignedRequest(method.upper(), str(parsed), sent, signature, canonical, text)

    def presign(
        self,
        method: str,
        url: str,
        headers: Headers | None = None,
        body: bytes | None = b"",
        *,
        expires: int = 300,
        when: datetime | None = None,
        payload_hash: str | None = None,
        hoist_headers: bool = False,
    ) -> SignedRequest:
        """Sign a request in its URL. The result's `headers` are those that must still be sent with it.

        Args:
            expires: seconds for which the URL is valid, up to seven days.
            hoist_headers: move the `x-amz-*` and `x-amzn-*` headers into the query.
        """
        if not isinstance(expires, int) or not 1 <= expires <= MAX_EXPIRES:
            raise ConfigurationError(f"expires takes 1 to {MAX_EXPIRES:,} whole seconds, not {expires!r}")
        stamp, parsed = timestamp(millis_at(when)), self._parse(url)
        signed = _signable({"host": parsed.authority, **checked_headers(headers)})
        digest = _payload_hash(payload_hash or signed.get(HASH_HEADER), body)
        hoisted = [name for name in signed if hoist_headers and name.startswith(("x-amz-", "x-amzn-"))]
        added = {name: signed.pop(name) for name in hoisted} | {
            "X-Amz-Algorithm": ALGORITHM,
            "X-Amz-Credential": self._credential(stamp),
            "X-Amz-Date": stamp,
            "X-Amz-SignedHeaders": ";".join(sorted(signed)),
            "X-Amz-Expires": str(expires),
        }
        query = [pair for pair in parsed.query if pair[0] not in _AUTH_PARAMETERS]
        query += [(escape(name), escape(value)) for name, value in added.items()]
        token = self._credentials.session_token
        token_pair = [("X-Amz-Security-Token", escape(token))] if token else []
        covered = parsed._replace(query=query + token_pair if self._sign_token else query)
        canonical, text, signature = self._sign(method, covered, signed, digest, stamp)
        if signed["host"] == parsed.authority:
            del signed["host"]
        final = parsed._replace(query=[*query, *token_pair, ("X-Amz-Signature", signature)])
        return SignedRequest(method.upper(), str(final), signed, signature, canonical, text)

    def sign_canonical(self, canonical_request: str, *, when: datetime | None = None) -> tuple[str, str]:
        """The string to sign and the signature for a canonical request made elsewhere."""
        return self._sign_canonical(canonical_request, timestamp(millis_at(when)))

    @overload
    def sign_event(
        self,
        prior_signature: str | bytes,
        header_bytes: bytes,
        payload: bytes,
        *,
        when: datetime | None = None,
        raw: Literal[False] = False,
    ) -> str: ...

    @overload
    def sign_event(
        self,
        prior_signature: str | bytes,
        header_bytes: bytes,
        payload: bytes,
        *,
        when: datetime | None = None,
        raw: Literal[True],
    ) -> bytes: ...

    def sign_event(
        self,
        prior_signature: str | bytes,
        header_bytes: bytes,
        payload: bytes,
        *,
        when: datetime | None = None,
        raw: bool = False,
    ) -> str | bytes:
        """One link of a chain, in hex or as 32 `raw` bytes. `header_bytes` is the encoded `:date` header."""
        stamp = timestamp(millis_at(when))
        text = event_string_to_sign(self._keys, stamp, hex_signature(prior_signature), header_bytes, payload)
        signature = self._keys.sign(stamp, text)
        return signature if raw else signature.hex()

    def sign_message(
        self, prior_signature: str | bytes, payload: bytes, *, when: datetime | None = None
    ) -> tuple[bytes, str]:
        """Wrap an encoded frame in a signed envelope; returns that and its signature.

        An empty `payload` makes the envelope that ends the input.
        """
        millis = int(time.time()) * 1000 if when is None else epoch_millis(when)
        latest = self._instant
        if latest is None or latest[0] != millis:
            date = encode_timestamp_header(":date", millis)
            latest = self._instant = (millis, date + SIGNATURE_HEADER, event_signer(self._keys, millis, date))
        # In a chain it is the signature that was last returned, and needs no check.
        prior = self._signature
        if prior_signature is not prior:
            prior = hex_signature(prior_signature)
        signature = latest[2](prior, payload)
        self._signature = in_hex = signature.hex()
        return encode_frame(latest[1] + signature, payload), in_hex

    def _parse(self, url: str) -> Url:
        parsed = parse_url(url)
        return parsed if self._path_rules["escape_path"] else spelled_as_signed(parsed, self._service)

    def _credential(self, stamp: str) -> str:
        return f"{self._credentials.access_key_id}/{self._keys.scope(stamp)}"

    def _sign(
        self, method: str, url: Url, headers: dict[str, str], digest: str, stamp: str
    ) -> tuple[str, str, str]:
        if not re.fullmatch(r"[A-Za-z-]+", method):
            raise ConfigurationError(f"{method!r} is not an HTTP method")
        canonical = canonical_request(method, url, headers, digest, **self._path_rules)
        return canonical, *self._sign_canonical(canonical, stamp)

    def _sign_canonical(self, canonical: str, stamp: str) -> tuple[str, str]:
        text = string_to_sign(stamp, self._keys.scope(stamp), canonical)
        return text, self._keys.sign(stamp, text).hex()


def _signable(headers: dict[str, str]) -> dict[str, str]:
    return {name: value for name, value in headers.items() if name not in _NEVER_SIGNED}


def _payload_hash(given: str | None, body: bytes | None) -> str:
    if given is None:
        if isinstance(body, str):
            raise ConfigurationError("The body must be bytes; encode it first")
        return sha256(body or b"").hexdigest()
    if not re.fullmatch(r"[0-9a-f]{64}|(UNSIGNED|STREAMING)-[A-Z0-9-]+", given):
        raise ConfigurationError(
            "A payload hash is a lower-case hex SHA-256, or a name like UNSIGNED-PAYLOAD"
        )
    return given


def keys_of(signer: SigV4Signer) -> Keyring:
    return signer._keys  # noqa: SLF001 - a public attribute would put the secret in every user's reach
