"""Amazon Bedrock's streams. For Nova Sonic conversations, see `sigstream.bedrock.sonic`."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from ._responses import converse_stream, invoke_stream
from ._session import Events, Session, open

__all__ = ["Events", "Session", "converse_stream", "invoke_stream", "open", "sonic"]

if TYPE_CHECKING:
    from . import sonic
else:

    def __getattr__(name: str) -> object:
        if name != "sonic":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return _import_module(".sonic", __name__)
