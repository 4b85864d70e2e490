"""Deadlines: the caller's settings, and one connection's table of them."""

from dataclasses import dataclass, fields
from typing import Literal, NamedTuple

from ..errors import ConfigurationError, StreamTimeoutError


@dataclass(frozen=True, slots=True, kw_only=True)
class Timeouts:
    """A stream's deadlines in seconds. Each works alone, and `math.inf` switches it off.

    Attributes:
        connect: for DNS, TCP, the proxy and TLS together, and again for the protocol's handshake.
        response: for the response headers, and for fetching credentials.
        read: silence inside an answer of which only the response is a stream.
        write: for a write that makes no progress.
        close: for the service to finish once the input has ended.
        ping: silence before the peer is pinged, and again before it counts as dead.
    """

    connect: float = 10.0
    response: float = 60.0
    read: float = 300.0
    write: float = 30.0
    close: float = 20.0
    ping: float = 15.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, int | float) or not value > 0:
                raise ConfigurationError(f"Timeouts.{field.name} takes seconds above zero, not {value!r}")


class Deadline(NamedTuple):
    setting: str  # the field of `Timeouts`
    renewed_by: Literal["", "progress", "life"]  # an event's bytes moving; or any sign of the peer
    waits_for_reader: bool  # it rests while we slow the peer, whose silence is then our doing
    awaited: str


# By phase. When "quiet" passes, the peer is pinged; any other ends the connection.
DEADLINES = {
    "settings": Deadline("connect", "", False, "for the HTTP/2 SETTINGS from {}"),
    "upgrade": Deadline("connect", "", False, "for the WebSocket upgrade from {}"),
    "response": Deadline("response", "progress", False, "for the response from {}"),
    "read": Deadline("read", "progress", True, "to read more of the answer from {}; see Timeouts.read"),
    "write": Deadline("write", "", False, "to write to {}"),
    "close": Deadline(
        "close",
        "progress",
        True,
        "for {} to close the stream after the input ended; the last results may be missing",
    ),
    "quiet": Deadline("ping", "life", True, ""),
    "ping": Deadline("ping", "", True, "for {} to answer a ping; the connection is dead"),
}


def timed_out(phase: str, peer: str, seconds: float, advice: str = "") -> StreamTimeoutError:
    awaited = DEADLINES[phase].awaited.format(peer)
    return StreamTimeoutError(f"Timed out after {seconds:g} s waiting {awaited}{advice}", phase=phase)
