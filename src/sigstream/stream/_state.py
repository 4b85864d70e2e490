"""What the two halves of a stream share."""

from collections.abc import Mapping
from copy import copy
from dataclasses import astuple, dataclass

from ..errors import SigStreamError


@dataclass(slots=True)
class Stats:
    """Counts so far. Bytes are those of the frames, signed envelopes included."""

    events_sent: int = 0
    bytes_sent: int = 0
    events_received: int = 0
    bytes_received: int = 0
    retries: int = 0

    def __add__(self, other: "Stats") -> "Stats":
        return Stats(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True, slots=True)
class Response:
    """The HTTP response that accepted the stream: 200, or 101 on WebSocket. Names are lower-case."""

    status: int
    headers: Mapping[str, str]

    @property
    def request_id(self) -> str | None:
        names = ("x-amzn-requestid", "x-amzn-request-id", "x-amz-request-id")
        return next((self.headers[name] for name in names if name in self.headers), None)


@dataclass(slots=True)
class Outcome:
    """How the stream ended. It is set once, so that everyone gets the same first cause."""

    done: bool = False
    error: SigStreamError | None = None
    reported: bool = False

    def raise_error(self) -> None:
        if self.error:
            self.reported = True
            # The traceback would otherwise grow with each caller.
            raise self.error.with_traceback(None)

    def release(self) -> None:
        """Keep only a copy of the error. The original's traceback holds the caller's frames."""
        if original := self.error:
            self.error = copy(original)
            self.error.__cause__ = original.__cause__
