"""Our errors as LiveKit's, which decide whether it retries or falls back."""

from collections.abc import Iterator
from contextlib import contextmanager

from livekit.agents import APIConnectionError, APIError, APIStatusError, APITimeoutError

from ..errors import ServiceError, SigStreamError, StreamConnectionError, StreamTimeoutError


def api_error(error: SigStreamError) -> APIError:
    converted: APIError
    if isinstance(error, ServiceError):
        converted = APIStatusError(str(error), status_code=error.status or -1, request_id=error.request_id)
    elif isinstance(error, StreamTimeoutError):
        converted = APITimeoutError(str(error))
    else:
        converted = (APIConnectionError if isinstance(error, StreamConnectionError) else APIError)(str(error))
    converted.retryable, converted.__cause__ = error.retryable, error  # AWS throttles with a 400, too
    return converted


@contextmanager
def as_api_errors() -> Iterator[None]:
    try:
        yield
    except SigStreamError as error:
        raise api_error(error) from error
