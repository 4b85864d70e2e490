"""Blocking reads in a worker thread, with clean-up that never races them."""

import threading
from collections.abc import Callable
from contextlib import ExitStack
from typing import TypeVar

from .._threads import in_thread

T = TypeVar("T")


class Worker:
    """A read from a pipe cannot be interrupted, so a cancelled call is left to finish on its own.

    Closing a decoder under a running read would crash, so whichever of `close` and the last call
    comes later runs `cleanup`.
    """

    def __init__(self) -> None:
        self.cleanup = ExitStack()
        self._lock = threading.Lock()
        self._busy = self._closed = False

    async def call(self, function: Callable[[], T]) -> T:
        return await in_thread(lambda: self._run(function))

    def _run(self, function: Callable[[], T]) -> T:
        with self._lock:
            if self._closed:
                raise ValueError("The audio source is closed")
            self._busy = True
        try:
            return function()
        finally:
            with self._lock:
                self._busy = False
                if self._closed:
                    self.cleanup.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if not self._busy:
                self.cleanup.close()
