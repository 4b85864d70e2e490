"""Turning a service's refusals, in whatever form, into `ServiceError`."""

import json
import re
from typing import Any
from urllib.parse import quote

from ..codec import Message
from ..errors import FramingError, ServiceError, SigStreamError
from ._state import Response

_MAX_QUOTED = 1000
_RETRYABLE_STATUSES = (429, 500, 502, 503, 504)
_RETRYABLE_CODES = re.compile(
    r"(Throttling|Throttled|RequestThrottled|TooManyRequests|LimitExceeded|RequestLimitExceeded|SlowDown"
    r"|ProvisionedThroughputExceeded|RequestTimeout|ModelNotReady|ModelStreamError|ServiceUnavailable|ServiceFailure"
    r"|Internal(Failure|Server|ServerError|Error|StreamFailure))(Exception)?"
)


def _service_error(code: str, message: str, status: int | None, request_id: str | None) -> ServiceError:
    code = code.partition(":")[0].rpartition("#")[2].strip()
    # In a frame, Bedrock names the union member (throttlingException) and not the type.
    code = code[:1].upper() + code[1:]
    retryable = status in _RETRYABLE_STATUSES or bool(_RETRYABLE_CODES.fullmatch(code))
    return ServiceError(code, message, status, request_id, retryable)


def _read_body(body: bytes) -> tuple[str | None, str]:
    """The error type and the message in a body that may or may not be JSON."""
    try:
        fields: Any = json.loads(body)
    except (ValueError, RecursionError):
        fields = None

    def first(*names: str) -> str | None:
        values = [fields.get(name) for name in names] if isinstance(fields, dict) else []
        return next((value for value in values if value and isinstance(value, str)), None)

    words = " ".join(body[:_MAX_QUOTED].decode(errors="replace").split())
    return first("__type", "code", "Code"), first("message", "Message", "originalMessage") or words


def from_response(response: Response, body: bytes) -> ServiceError:
    code, message = _read_body(body)
    code = response.headers.get("x-amzn-errortype") or code
    if not code and response.status < 300:
        kind = response.headers.get("content-type", "no content type")
        code, message = "UnexpectedResponse", f"The answer is not an event stream ({kind}): {message}"
    message = message or "The service gave no reason"
    return _service_error(code or f"HTTP{response.status}", message, response.status, response.request_id)


def from_message(message: Message) -> SigStreamError:
    """The error for a message that is not an event."""
    headers = message.headers
    match headers.get(":message-type"):
        case "exception":
            code, words = _read_body(message.payload)
            return _service_error(
                str(headers.get(":exception-type") or code or "Exception"), words, None, None
            )
        case "error":
            code, words = str(headers.get(":error-code", "Error")), str(headers.get(":error-message", ""))
            return _service_error(code, words, None, None)
        case other:
            return FramingError(f"A frame's :message-type is {other!r}, not event, exception or error")


def redact(error: SigStreamError, *secrets: str | None) -> None:
    """Take `secrets` out of an error. On a bad signature AWS quotes the request back, token and all."""

    def clean(text: str) -> str:
        for secret in secrets:
            if secret:
                text = text.replace(secret, "<redacted>").replace(quote(secret, safe=""), "<redacted>")
        return re.sub(
            r"(?i)(x-amz-(signature=|credential=|security-token[:=] ?))[^&\s]+", r"\1<redacted>", text
        )

    error.args = tuple(clean(part) if isinstance(part, str) else part for part in error.args)
    if isinstance(error, ServiceError):
        error.message = clean(error.message)
