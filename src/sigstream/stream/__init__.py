"""Any AWS event-stream operation, over HTTP/2 or WebSocket."""

from ._open import EventStream, open
from ._reader import EventStreamReader
from ._state import Response, Stats
from ._writer import EventStreamWriter

__all__ = ["EventStream", "EventStreamReader", "EventStreamWriter", "Response", "Stats", "open"]
