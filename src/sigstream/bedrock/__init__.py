"""Amazon Bedrock's streams. For Nova Sonic conversations, see `sigstream.bedrock.sonic`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from ._responses import converse_stream, invoke_stream
from ._session import MAX_EVENT_SIZE as MAX_EVENT_SIZE
from ._session import Events, Session, open
from ._session import Json as Json
from ._session import connect_model as connect_model
from ._session import unwrap_chunk as unwrap_chunk
from ._session import wrap_chunk as wrap_chunk

__all__ = ["Events", "Session", "converse_stream", "invoke_stream", "open", "sonic"]

if TYPE_CHECKING:
    from . import sonic
else:

    def __getattr__(name: str) -> object:
        if name != "sonic":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return _import_module(".sonic", __name__)
