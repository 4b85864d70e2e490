"""Task helpers that behave alike on asyncio and trio.

A live stream spends most of its CPU on wake-ups, so on asyncio these go straight to the loop.
"""

import asyncio
import inspect
import math
import socket
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from concurrent.futures import Future
from contextlib import asynccontextmanager, suppress
from contextvars import copy_context
from threading import Thread
from typing import Any, TypeVar

import anyio
from anyio.abc import TaskGroup

T = TypeVar("T")


def _asyncio_loop() -> asyncio.AbstractEventLoop | None:
    return asyncio.get_running_loop() if anyio.get_cancelled_exc_class() is asyncio.CancelledError else None


def loop_clock() -> Callable[[], float]:
    """`anyio.current_time`, in a form that also works inside a `watch_readable` callback."""
    loop = _asyncio_loop()
    return loop.time if loop else anyio.current_time


@asynccontextmanager
async def task_group() -> AsyncIterator[TaskGroup]:
    """A task group that cancels its tasks on exit, and lets a lone exception out as itself."""
    try:
        async with anyio.create_task_group() as tasks:
            yield tasks
            tasks.cancel_scope.cancel()
        return
    except BaseExceptionGroup as group:
        # trio adds its cancellation to an error raised under a cancelled scope. That is raised again anyway.
        errors = [each for each in group.exceptions if not isinstance(each, anyio.get_cancelled_exc_class())]
        if len(errors) != 1:
            raise
        error = errors.pop()
    # Raised outside the handler, so that the group does not become its context.
    context = error.__context__
    try:
        raise error
    finally:
        error.__context__ = context
        del error, context


async def in_thread(function: Callable[[], T]) -> T:
    """Run a call that may block for ever. If this is cancelled, the call is left to finish on its own.

    anyio's threads would keep the process from exiting, and forty stuck ones would stall every other call.
    """
    done, loop, outcome = anyio.Event(), _asyncio_loop(), Future[T]()
    token: Any = anyio.lowlevel.current_token().native_token

    def run() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)
        with suppress(RuntimeError):  # the loop has closed
            (loop.call_soon_threadsafe if loop else token.run_sync_soon)(done.set)

    Thread(target=copy_context().run, args=(run,), daemon=True).start()
    await done.wait()
    return outcome.result()


async def call_anything(function: Callable[[], object]) -> object:
    """Call a user's sync or async function. A sync one may block, so it runs in a thread."""
    result = function() if inspect.iscoroutinefunction(function) else await in_thread(function)
    return await result if inspect.isawaitable(result) else result


class Wakeup:
    """Wakes every task that is waiting now. Waiters check their own condition in a loop."""

    __slots__ = ("_event", "_futures", "_loop")

    def __init__(self) -> None:
        self._loop = _asyncio_loop()
        self._futures: list[asyncio.Future[None]] = []
        self._event: anyio.Event | None = None

    def wait(self) -> Awaitable[None]:
        if self._loop is None:
            self._event = self._event or anyio.Event()
            return self._event.wait()
        if self._futures:
            self._futures = [future for future in self._futures if not future.done()]
        future = self._loop.create_future()
        self._futures.append(future)
        return future

    async def wait_until(self, deadline: float) -> None:
        """Like `wait`, but at the latest until `deadline`. On asyncio that wakes the other waiters too."""
        if self._loop is None or deadline == math.inf:
            with anyio.CancelScope(deadline=deadline):
                await self.wait()
            return
        timer = self._loop.call_at(deadline, self.notify)  # a cancel scope costs several times this
        try:
            await self.wait()
        finally:
            timer.cancel()

    def notify(self) -> None:
        if self._futures:
            for future in self._futures:
                if not future.done():
                    future.set_result(None)
            self._futures.clear()
        elif self._event is not None:
            self._event.set()
            self._event = None


class Turns:
    """A first come, first served lock that does not yield when it is free."""

    __slots__ = ("_queue", "held")

    def __init__(self) -> None:
        self.held = False
        self._queue: deque[anyio.Event] | None = None

    async def __aenter__(self) -> None:
        if not self.held:
            self.held = True
            return
        if self._queue is None:
            self._queue = deque()
        turn = anyio.Event()
        self._queue.append(turn)
        try:
            await turn.wait()
        except BaseException:
            if turn.is_set():
                await self.__aexit__()
            else:
                self._queue.remove(turn)
            raise

    async def __aexit__(self, *_: object) -> None:
        if self._queue:
            self._queue.popleft().set()
        else:
            self.held = False


async def watch_readable(sock: socket.socket, callback: Callable[[], bool]) -> None:
    """Run `callback` whenever `sock` is readable, until it returns False. It must not raise."""
    if loop := _asyncio_loop():
        stopped: asyncio.Future[None] = loop.create_future()

        def readable() -> None:
            if not stopped.done() and not callback() and not stopped.done():
                stopped.set_result(None)

        try:
            # Staying registered saves two system calls and a task switch for each read.
            loop.add_reader(sock.fileno(), readable)
        except NotImplementedError:  # Windows' proactor loop
            pass
        else:
            try:
                return await stopped
            finally:
                loop.remove_reader(sock.fileno())
    while True:
        await anyio.wait_readable(sock)
        if not callback():
            return None
