"""Verification of requests, presigned URLs and event chains, as a service does it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from hashlib import sha256
from hmac import compare_digest
from typing import NamedTuple
from urllib.parse import unquote

from ..codec import Message, encode_timestamp_header, epoch_millis
from ..errors import ConfigurationError, SignatureError
from ._canonical import (
    ALGORITHM,
    HASH_HEADER,
    Headers,
    Url,
    canonical_request,
    escape,
    merge_headers,
    parse_url,
    string_to_sign,
)
from ._events import event_string_to_sign, hex_signature
from ._keys import Credentials, Keyring, timestamp
from ._signer import MAX_EXPIRES, SigV4Signer, keys_of, millis_at

MAX_AGE = 300.0

_AUTHORIZATION = re.compile(rf"{ALGORITHM} Credential=([^,]+), ?SignedHeaders=([^,]+), ?Signature=(\S+)")
_CREDENTIAL = re.compile(r"([!-+\-.0-~]+)/([0-9]{8})/([\w.-]+)/([\w.-]+)/aws4_request", re.ASCII)


class ChainVerifier:
    """Checks a stream's envelopes in order. `max_age` is in seconds; None accepts any date."""

    def __init__(
        self, signer: SigV4Signer, seed_signature: str | bytes, *, max_age: float | None = MAX_AGE
    ) -> None:
        self._keys = keys_of(signer)
        self._prior = hex_signature(seed_signature)
        self._max_age = max_age
        self._link = 1

    def verify(self, envelope: Message, *, when: datetime | None = None) -> bytes:
        """The frame inside `envelope`; empty for the one that ends the input.

        Raises:
            SignatureError: naming the link that failed.
        """
        link = self._link
        date, given = envelope.headers.get(":date"), envelope.headers.get(":chunk-signature")
        if not isinstance(date, datetime) or not isinstance(given, bytes) or len(envelope.headers) != 2:
            raise SignatureError(
                f"Event {link} is not a signed envelope, whose only headers are :date and :chunk-signature",
                link=link,
            )
        millis = epoch_millis(date)
        stamp, header = timestamp(millis), encode_timestamp_header(":date", millis)
        text = event_string_to_sign(self._keys, stamp, self._prior, header, envelope.payload)
        if not compare_digest(self._keys.sign(stamp, text), given):
            raise SignatureError(
                f"The signature of event {link} does not match", link=link, string_to_sign=text
            )
        if self._max_age is not None:
            _check_age(millis, millis_at(when), self._max_age, self._max_age, link)
        self._prior, self._link = given.hex(), link + 1
        return envelope.payload


@dataclass(frozen=True, slots=True)
class VerifiedRequest:
    """Who signed a request and for what. `chain` checks the events that follow it."""

    access_key_id: str
    region: str
    service: str
    expires: int | None
    signed_headers: tuple[str, ...]
    session_token: str | None = field(repr=False)
    chain: ChainVerifier = field(repr=False)


class _Claim(NamedTuple):
    credential: str
    signed_headers: str
    signature: str
    stamp: str
    expires: int | None
    token: str | None


class SigV4Verifier:
    """Checks requests against `secrets`, a mapping of access key ids to secret keys.

    `max_age` is the clock difference allowed, in seconds. The other switches are the signer's.
    """

    def __init__(
        self,
        secrets: Mapping[str, str],
        *,
        max_age: float = MAX_AGE,
        escape_path: bool = True,
        normalize_path: bool = True,
        sign_token: bool = True,
    ) -> None:
        self._secrets = secrets
        self._max_age = max_age
        self._path_rules = {"escape_path": escape_path, "normalize_path": normalize_path}
        self._sign_token = sign_token

    def verify(
        self,
        method: str,
        url: str,
        headers: Headers | None = None,
        body: bytes = b"",
        *,
        when: datetime | None = None,
        payload_hash: str | None = None,
    ) -> VerifiedRequest:
        """Check a request that is signed in its headers or in its URL.

        `payload_hash` replaces the body's hash where the request does not state one, as in S3's URLs.

        Raises:
            SignatureError: if it is unsigned, malformed, wrongly signed or out of date.
        """
        try:
            parsed = parse_url(url)
            received = {"host": parsed.authority, **merge_headers(headers)}
        except ConfigurationError as error:
            raise _incomplete(str(error)) from None
        received.setdefault(":authority", received["host"])  # AWS's JavaScript SDK signs it by this name
        claim = _read_claim(parsed, received)
        scope = _CREDENTIAL.fullmatch(claim.credential)
        if not scope or scope[2] != claim.stamp[:8]:
            raise _incomplete("The credential scope is malformed, or its day is not that of X-Amz-Date")
        key_id, _, region, service = scope.groups()
        millis = _parse_stamp(claim.stamp)
        if key_id not in self._secrets:
            raise SignatureError(
                f"The access key id {key_id} is not known", code="UnrecognizedClientException"
            )
        names = claim.signed_headers.split(";")
        if not {"host", ":authority"} & set(names) or not received.keys() >= set(names):
            raise _incomplete("The host must be signed, and every signed header must be sent")

        unsigned = {"X-Amz-Signature"} if self._sign_token else {"X-Amz-Signature", "X-Amz-Security-Token"}
        covered = parsed._replace(query=[pair for pair in parsed.query if pair[0] not in unsigned])
        body_hash = sha256(body).hexdigest()
        digest = received.get(HASH_HEADER) or payload_hash or body_hash
        signed = {name: received[name] for name in names}
        canonical = canonical_request(method, covered, signed, digest, **self._path_rules)
        keys = Keyring(self._secrets[key_id], region, service)
        text = string_to_sign(claim.stamp, keys.scope(claim.stamp), canonical)
        if not compare_digest(
            keys.sign(claim.stamp, text).hex().encode(), ascii(claim.signature)[1:-1].encode()
        ):
            if claim.token:
                canonical = canonical.replace(claim.token, "<token>").replace(escape(claim.token), "<token>")
            raise SignatureError(
                "The request signature does not match", string_to_sign=text, canonical_request=canonical
            )
        if digest not in (body_hash, payload_hash) and not digest.startswith(("UNSIGNED-", "STREAMING-")):
            raise SignatureError(f"The body does not match {HASH_HEADER}")
        _check_age(millis, millis_at(when), claim.expires or self._max_age, self._max_age, 0)
        signer = SigV4Signer(Credentials(key_id, self._secrets[key_id]), region, service)
        chain = ChainVerifier(signer, claim.signature, max_age=self._max_age)
        return VerifiedRequest(key_id, region, service, claim.expires, tuple(names), claim.token, chain)


def _incomplete(why: str) -> SignatureError:
    return SignatureError(why, code="IncompleteSignatureException")


def _read_claim(url: Url, headers: dict[str, str]) -> _Claim:
    if "authorization" in headers:
        if not (match := _AUTHORIZATION.fullmatch(headers["authorization"])):
            raise _incomplete("The authorization header is not in SigV4's form")
        stamp, token = headers.get("x-amz-date", ""), headers.get("x-amz-security-token")
        return _Claim(match[1], match[2], match[3], stamp, None, token)
    query = {name[6:]: unquote(value) for name, value in url.query if name.startswith("X-Amz-")}
    if "Signature" not in query:
        raise SignatureError("The request is not signed", code="MissingAuthenticationTokenException")
    expires = query.get("Expires", "")
    if not re.fullmatch(r"[0-9]{1,6}", expires) or not 1 <= int(expires) <= MAX_EXPIRES:
        raise _incomplete(f"X-Amz-Expires must be 1 to {MAX_EXPIRES}")
    if query.get("Algorithm") != ALGORITHM:
        raise _incomplete(f"X-Amz-Algorithm must be {ALGORITHM}")
    credential, names, stamp = (query.get(name, "") for name in ("Credential", "SignedHeaders", "Date"))
    return _Claim(credential, names, query["Signature"], stamp, int(expires), query.get("Security-Token"))


def _parse_stamp(stamp: str) -> int:
    try:
        if re.fullmatch(r"[0-9]{8}T[0-9]{6}Z", stamp):
            return epoch_millis(datetime.fromisoformat(stamp))
    except ValueError:
        pass
    raise _incomplete("X-Amz-Date must be a time written YYYYMMDDTHHMMSSZ")


def _check_age(signed: int, now: int, behind: float, ahead: float, link: int) -> None:
    age = (now - signed) / 1000
    if not -ahead <= age <= behind:
        verdict = "expired" if age > 0 else "not yet current"
        subject = f"event {link}" if link else "the request"
        raise SignatureError(
            f"Signature {verdict}: {subject} was signed at {timestamp(signed)}; it is now {timestamp(now)}",
            link=link,
        )
