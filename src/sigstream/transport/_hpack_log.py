"""Keeps our headers out of hpack's DEBUG log, which would show session tokens."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
