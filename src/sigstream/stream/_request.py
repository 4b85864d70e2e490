"""A stream's request, and how each transport signs it."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from urllib.parse import quote

from ..codec import MAX_FRAME_SIZE
from ..errors import ConfigurationError, ServiceError
from ..signing import STREAMING_EVENTS, SignedRequest, SigV4Signer, Url, checked_headers, parse_url

EVENT_STREAM = "application/vnd.amazon.eventstream"
_PRESIGNED_SECONDS = 300
_TRANSPORT_HEADERS = ("connection", "keep-alive", "proxy-connection", "te", "transfer-encoding", "upgrade")


@dataclass(slots=True, repr=False)
class Request:
    url: Url
    service: str
    headers: dict[str, str] = field(default_factory=dict)
    method: str = "POST"
    body: bytes | None = None
    sign_events: bool = True
    max_frame_size: int = MAX_FRAME_SIZE
    last_event: bytes | None = None  # the operation's own, sent just before the end of the input
    response_advice: str = ""  # for a response that does not come
    outlasts_input: bool = False  # a service that finishes before the input has cut the stream
    api_key: str | None = None  # sent in place of a signature
    is_transient: Callable[[ServiceError], bool] | None = None  # knows more retryable errors

    @classmethod
    def to(cls, url: str, service: str, headers: Mapping[str, str] | None = None) -> "Request":
        parsed, checked = parse_url(url), checked_headers(headers)
        for name in checked:
            if name in _TRANSPORT_HEADERS or name.startswith("sec-websocket-"):
                raise ConfigurationError(f"The header {name!r} belongs to the transport and cannot be set")
        return cls(parsed._replace(path=quote(parsed.path, safe="/%!$&'()*+,;=:@")), service, checked)

    @property
    def websocket(self) -> bool:
        return self.url.scheme in ("ws", "wss")

    @property
    def secure(self) -> bool:
        return self.url.scheme in ("https", "wss")

    def sign(self, signer: SigV4Signer | None, clock_offset: float) -> SignedRequest:
        url, when = str(self.url), datetime.fromtimestamp(time.time() + clock_offset, UTC)
        headers = {"user-agent": "sigstream"}
        if not self.websocket:
            headers["content-type"] = EVENT_STREAM if self.body is None else "application/json"
        headers |= self.headers
        if self.body is not None:
            headers["content-length"] = str(len(self.body))
        if signer is None:
            bearer = checked_headers({"host": self.url.authority, "authorization": f"Bearer {self.api_key}"})
            return SignedRequest(self.method, url, bearer | headers, "", "", "")
        if self.websocket:
            signed = signer.presign("GET", url, headers, expires=_PRESIGNED_SECONDS, when=when)
            signed.headers["user-agent"] = headers["user-agent"]
            return signed
        streaming = STREAMING_EVENTS if self.body is None and self.sign_events else None
        return signer.sign(self.method, url, headers, self.body, when=when, payload_hash=streaming)
