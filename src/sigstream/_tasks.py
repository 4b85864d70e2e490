"""Task helpers that behave alike on asyncio and trio.

A live stream spends most of its CPU on wake-ups, so on asyncio these go straight to the loop.
"""

import asyncio
import inspect
import socket
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

import anyio
from anyio.abc import TaskGroup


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
        if len(group.exceptions) > 1:
            raise
        error = group.exceptions[0]
    # Raised outside the handler, so that the group does not become its context.
    context = error.__context__
    try:
        raise error
    finally:
        error.__context__ = context
        del error, context


async def call_anything(function: Callable[[], object]) -> object:
    """Call a user's sync or async function. A sync one may block, so it runs in a thread."""
    if inspect.iscoroutinefunction(function):
        return await function()
    # In a tuple, because trio refuses a coroutine from a thread.
    (result,) = await anyio.to_thread.run_sync(lambda: (function(),), abandon_on_cancel=True)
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
