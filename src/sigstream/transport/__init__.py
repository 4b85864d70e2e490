"""Bytes over HTTP/2 or WebSocket, with TLS and proxies. Internal."""

from ._connection import Connection as Connection
from ._connection import Listener as Listener
from ._dial import Proxy as Proxy
from ._dial import Route as Route
from ._dial import dial as dial
from ._logs import SILENT_LOGGER as SILENT_LOGGER
from ._logs import quiet_hpack as quiet_hpack
from ._socket import Socket as Socket
from ._timeouts import Timeouts as Timeouts

__all__: list[str] = []
