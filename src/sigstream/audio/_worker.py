"""Blocking reads in a worker thread, with clean-up that never races them."""

import io
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from contextvars import copy_context
from queue import SimpleQueue
from typing import IO, Any, TypeVar, cast

import anyio

from .._tasks import asyncio_loop
from .._threads import in_thread

T = TypeVar("T")


class Worker:
    """A read from a pipe cannot be interrupted, so a cancelled call is left to finish on its own.

    Closing a decoder under a running read would crash, so whichever of `close` and the last call
    comes later runs `cleanup`.
    """

    def __init__(self) -> None:
        self.cleanup = ExitStack()
        self.on_close: Callable[[], None] = lambda: None
        self._lock = threading.Lock()
        self._busy = self._closed = False

    async def call(self, function: Callable[[], T]) -> T:
        return await in_thread(lambda: self.run(function))

    def run(self, function: Callable[[], T]) -> T:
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
        self.on_close()


class Relay:
    """Lets a worker's blocking reads take their bytes from the event loop.

    `fetch` runs in the task that awaits `call`, and only when a read needs it. Its error ends the
    input, and is raised once the bytes before it have been used.
    """

    def __init__(self, fetch: Callable[[], Awaitable[bytes]], worker: Worker, head: bytes = b"") -> None:
        self._fetch, self._worker, self._held = fetch, worker, io.BytesIO(head)
        self._answers: SimpleQueue[bytes] = SimpleQueue()
        self._ended = False
        self._failure: Exception | None = None
        self._turn = anyio.Event()
        token: Any = anyio.lowlevel.current_token().native_token
        self._soon = loop.call_soon_threadsafe if (loop := asyncio_loop()) else token.run_sync_soon
        self.file = cast(IO[bytes], self)
        worker.on_close = lambda: self._answers.put(b"")

    def read(self, count: int) -> bytes:
        if (data := self._held.read(count)) or self._ended:
            return data
        self._wake()
        self._held = io.BytesIO(answer := self._answers.get())
        self._ended = not answer
        return self._held.read(count)

    def _wake(self) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._soon(self._turn.set)

    async def call(self, function: Callable[[], T]) -> T:
        outcome = Future[T]()

        def run() -> None:
            try:
                outcome.set_result(self._worker.run(function))
            except BaseException as error:
                outcome.set_exception(error)
            self._wake()

        self._turn = anyio.Event()
        threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
        await self._turn.wait()
        while not outcome.done():
            self._turn = anyio.Event()
            try:
                self._answers.put(await self._fetch())
            except Exception as error:
                self._failure = error
                self._answers.put(b"")
            await self._turn.wait()
        if self._failure and (outcome.exception() or outcome.result() is None):
            raise self._failure
        return outcome.result()
