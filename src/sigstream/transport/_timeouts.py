"""Deadlines."""

from dataclasses import dataclass, fields

from ..errors import ConfigurationError


@dataclass(frozen=True, slots=True, kw_only=True)
class Timeouts:
    """A stream's deadlines in seconds. `math.inf` switches one off.

    Attributes:
        connect: for DNS, TCP, the proxy and TLS together, and again for the protocol's handshake.
        response: for the response headers, and for fetching credentials.
        write: for a write that makes no progress.
        close: for the service to finish once the input has ended.
        ping: silence before the peer is pinged, and again before it counts as dead.
    """

    connect: float = 10.0
    response: float = 30.0
    write: float = 30.0
    close: float = 20.0
    ping: float = 15.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, int | float) or not value > 0:
                raise ConfigurationError(f"Timeouts.{field.name} takes seconds above zero, not {value!r}")
