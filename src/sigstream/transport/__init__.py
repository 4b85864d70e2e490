"""Bytes over HTTP/2, HTTP/1.1 or WebSocket, with TLS and proxies. Internal."""

from typing import TYPE_CHECKING

from ._connection import Connection as Connection
from ._connection import Listener as Listener
from ._dial import Proxy as Proxy
from ._dial import Route as Route
from ._dial import TunnelRefusedError as TunnelRefusedError
from ._dial import dial as dial
from ._http2 import Http2Connection as Http2Connection
from ._logs import SILENT_LOGGER as SILENT_LOGGER
from ._logs import quiet_hpack as quiet_hpack
from ._readiness import watch as watch
from ._socket import Socket as Socket
from ._timeouts import Timeouts as Timeouts
from ._timeouts import timed_out as timed_out

if TYPE_CHECKING:
    from ._http1 import Http1Connection
    from ._websocket import WebSocketConnection

__all__: list[str] = []


# These two are loaded on first use, since most programs need neither.
def http1_connection() -> type["Http1Connection"]:
    from ._http1 import Http1Connection

    return Http1Connection


def websocket_connection() -> type["WebSocketConnection"]:
    from ._websocket import WebSocketConnection

    return WebSocketConnection
