"""Keeps session tokens out of the DEBUG logs of hpack and websockets."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# Outside logging's hierarchy, so no setting reaches it: at DEBUG, websockets logs the presigned URL.
SILENT_LOGGER = logging.Logger("sigstream.websockets", logging.CRITICAL + 1)

_quiet = ContextVar("quiet", default=False)

for _name in ("hpack.hpack", "hpack.table"):
    logging.getLogger(_name).addFilter(lambda record: not _quiet.get())


@contextmanager
def quiet_hpack() -> Iterator[None]:
    """Drop what hpack logs inside this block. Other users of hpack keep their logs."""
    token = _quiet.set(True)
    try:
        yield
    finally:
        _quiet.reset(token)
