"""The canonical form of a request, shared by the signer and the verifier."""

import re
from collections.abc import Iterable, Mapping
from hashlib import sha256
from typing import NamedTuple, TypeAlias
from urllib.parse import quote, unquote_to_bytes, urlsplit

from ..errors import ConfigurationError

ALGORITHM = "AWS4-HMAC-SHA256"
UNSIGNED_PAYLOAD = "UNSIGNED-PAYLOAD"
STREAMING_EVENTS = "STREAMING-AWS4-HMAC-SHA256-EVENTS"
HASH_HEADER = "x-amz-content-sha256"

Headers: TypeAlias = Mapping[str, str] | Iterable[tuple[str, str]]
Query: TypeAlias = list[tuple[str, str]]

_DEFAULT_PORTS = {"http": 80, "ws": 80, "https": 443, "wss": 443}
_S3_SERVICES = frozenset({"s3", "s3express", "s3-object-lambda", "s3-outposts"})
_DOT_SEGMENT = re.compile(r"/\.\.?(?=/|$)")


class Url(NamedTuple):
    scheme: str
    hostname: str
    port: int
    path: str
    query: Query  # escaped, in the order given

    @property
    def authority(self) -> str:
        host = f"[{self.hostname}]" if ":" in self.hostname else self.hostname
        return host if self.port == _DEFAULT_PORTS[self.scheme] else f"{host}:{self.port}"

    @property
    def target(self) -> str:
        return (self.path or "/") + (f"?{join_query(self.query)}" if self.query else "")

    def __str__(self) -> str:
        return f"{self.scheme}://{self.authority}{self.target}"


def parse_url(url: str) -> Url:
    # The URL is never quoted in an error, since it may be presigned.
    if re.search(r"[\x00-\x1f\x7f#\ud800-\udfff]", url):
        raise ConfigurationError("The URL holds a control character or '#'; percent-encode it")
    try:
        parts = urlsplit(url)
        port, hostname = parts.port, parts.hostname or ""
        if not hostname.isascii():
            hostname = hostname.encode("idna").decode()
    except ValueError:
        raise ConfigurationError("The URL has an invalid host or port") from None
    if parts.scheme not in _DEFAULT_PORTS or not re.fullmatch(r"[\w.:%-]+", hostname) or "@" in parts.netloc:
        raise ConfigurationError("A URL starts with https://, http://, wss:// or ws://, and then the host")
    port = _DEFAULT_PORTS[parts.scheme] if port is None else port
    return Url(parts.scheme, hostname, port, parts.path, parse_query(parts.query))


def escape(text: str | bytes) -> str:
    return quote(text.encode(errors="replace") if isinstance(text, str) else text, safe="")


def parse_query(query: str) -> Query:
    def again(part: str) -> str:
        return escape(unquote_to_bytes(part.replace("+", " ")))

    pairs = (pair.partition("=") for pair in query.split("&") if pair)
    return [(again(name), again(value)) for name, _, value in pairs]


def join_query(query: Query) -> str:
    return "&".join(f"{name}={value}" for name, value in query)


def merge_headers(headers: Headers | None) -> dict[str, str]:
    """Lower-case the names, unfold and trim the values, and join repeats with commas."""
    merged: dict[str, list[str]] = {}
    for name, value in headers.items() if isinstance(headers, Mapping) else headers or ():
        if not isinstance(value, str):
            raise ConfigurationError(f"The value of header {name!r} must be text, not {type(value).__name__}")
        merged.setdefault(name.lower(), []).append(re.sub(r"\r?\n[ \t]+", " ", value).strip(" \t"))
    return {name: ",".join(values) for name, values in merged.items()}


def checked_headers(headers: Headers | None) -> dict[str, str]:
    """`merge_headers`, refusing whatever could change the shape of a request."""
    merged = merge_headers(headers)
    for name, value in merged.items():
        if not re.fullmatch(r"[!#$%&'*+.^_`|~0-9a-z-]+", name):
            raise ConfigurationError(f"{name!r} is not a valid header name")
        if not re.fullmatch(r"[\t -~]*", value):
            raise ConfigurationError(f"The value of header {name!r} holds a line break or non-ASCII text")
    return merged


def _normalized(path: str) -> str:
    segments: list[str] = []
    for segment in path.split("/"):
        if segment == "..":
            del segments[-1:]
        elif segment not in ("", "."):
            segments.append(segment)
    return "/" + "/".join(segments) + ("/" if segments and path.endswith("/") else "")


def _escaped_once(path: str) -> str:
    return "/".join(escape(unquote_to_bytes(segment)) for segment in path.split("/"))


def spelled_as_signed(url: Url, service: str) -> Url:
    """For a signer with `escape_path` off: `url` in the one spelling that every server reads alike."""
    path = _escaped_once(url.path)
    if service in _S3_SERVICES:
        path = path.replace("%2F", "/")  # S3 decodes the whole key before it checks the signature
    # Clients resolve dot segments, so unescaping one would send the request elsewhere.
    if len(_DOT_SEGMENT.findall(path)) > len(_DOT_SEGMENT.findall(url.path)):
        return url
    return url._replace(path=path)


def canonical_request(
    method: str,
    url: Url,
    headers: Mapping[str, str],
    payload_hash: str,
    *,
    escape_path: bool,
    normalize_path: bool,
) -> str:
    path = _normalized(url.path) if normalize_path else url.path or "/"
    names = sorted(headers)
    return "\n".join(
        (
            method.upper(),
            quote(path) if escape_path else _escaped_once(path),
            join_query(sorted(url.query)),
            "".join(f"{name}:{' '.join(headers[name].split())}\n" for name in names),
            ";".join(names),
            payload_hash,
        )
    )


def string_to_sign(stamp: str, scope: str, canonical: str) -> str:
    digest = sha256(canonical.encode(errors="replace")).hexdigest()
    return f"{ALGORITHM}\n{stamp}\n{scope}\n{digest}"
