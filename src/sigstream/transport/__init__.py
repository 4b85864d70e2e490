"""Bytes over HTTP/2 or WebSocket, with TLS and proxies. Internal."""

from ._connection import Connection, Listener
from ._dial import Proxy, Route, dial
from ._socket import Socket
from ._timeouts import Timeouts

__all__ = ["Connection", "Listener", "Proxy", "Route", "Socket", "Timeouts", "dial"]
