"""Any AWS event-stream operation, over HTTP/2, HTTP/1.1 or WebSocket."""

from ._open import EventStream, open
from ._open import connect as connect
from ._reader import EventStreamReader
from ._request import Request as Request
from ._retry import backoff as backoff
from ._state import Outcome as Outcome
from ._state import Response, Stats
from ._writer import EventStreamWriter

__all__ = ["EventStream", "EventStreamReader", "EventStreamWriter", "Response", "Stats", "open"]
