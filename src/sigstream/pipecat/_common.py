"""What the two services share."""

from inspect import signature
from typing import Any

from pipecat.processors.frame_processor import FrameProcessor
from pipecat.utils.errors import ErrorCategory

from ..errors import ConfigurationError, CredentialsError, ServiceError, SigStreamError
from ..signing import Credentials

_BY_STATUS = {
    401: ErrorCategory.AUTHENTICATION,
    403: ErrorCategory.AUTHORIZATION,
    429: ErrorCategory.RATE_LIMIT,
}


def split_keywords(service: type, options: dict[str, Any]) -> dict[str, Any]:
    """Takes those of Pipecat's base classes out of `options`, and turns its keys and settings into ours."""
    if settings := options.pop("settings", None):
        options |= {name: value for name, value in settings.given_fields().items() if value is not None}
    keys = [options.pop(name, None) for name in ("aws_access_key_id", "api_key", "aws_session_token")]
    if any(keys):
        options["credentials"] = Credentials(*keys)
    names = {
        name
        for base in service.__mro__[1:-1]
        for name in signature(vars(base).get("__init__", id)).parameters
    }
    return {name: options.pop(name) for name in options.keys() & names}


def category(error: SigStreamError) -> ErrorCategory:
    if isinstance(error, CredentialsError):
        return ErrorCategory.AUTHENTICATION
    if not isinstance(error, ServiceError):
        return (
            ErrorCategory.INVALID_REQUEST
            if isinstance(error, ConfigurationError)
            else ErrorCategory.CONNECTIVITY
        )
    if "Throttl" in error.code or "LimitExceeded" in error.code:
        return ErrorCategory.RATE_LIMIT
    if error.retryable or "Quota" in error.code:  # Polly's is a limit of one stream
        return ErrorCategory.SERVER
    return _BY_STATUS.get(
        error.status or 0, ErrorCategory.INVALID_REQUEST if error.status else ErrorCategory.UNKNOWN
    )


async def report(service: FrameProcessor, name: str, error: SigStreamError) -> None:
    await service.push_error(f"{name}: {error}", exception=error, category=category(error))
