"""The receiving half."""

from collections import deque
from collections.abc import AsyncIterable, Callable
from typing import Self

import anyio

from .._tasks import Turns, Wakeup
from ..codec import MAX_FRAME_SIZE, Decoder, Message
from ..errors import SigStreamError, StreamClosedError
from ._failures import from_message
from ._state import Outcome, Stats

# The peer is slowed once this much waits unread.
MAX_UNREAD = 16 << 20
_MESSAGE_OVERHEAD = 300  # what a queued message takes in memory beside its bytes
_TURN_EVERY = 256


class EventStreamReader:
    """Iterates over a stream's events. Exception and error frames raise `ServiceError`.

    It works alone over any async iterable of bytes. What arrived whole comes before the error
    that follows it, and that error is raised again by every later read.
    """

    def __init__(self, source: AsyncIterable[bytes], *, max_frame_size: int = MAX_FRAME_SIZE) -> None:
        self._source = aiter(source)
        self._turns = Turns()
        self._prepare(max_frame_size, Outcome())

    def _prepare(self, max_frame_size: int, outcome: Outcome) -> None:
        self._decoder = Decoder(max_frame_size=max_frame_size)
        self._outcome = outcome
        self._queue: deque[Message] = deque()
        self._streak = 0

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Message:
        self._streak += 1
        if self._streak > _TURN_EVERY:  # a long backlog must not starve other tasks
            self._streak = 0
            await anyio.lowlevel.checkpoint()
        while not self._queue:
            if self._outcome.done:
                self._outcome.raise_error()
                raise StopAsyncIteration
            await self._fill()
        return self._take()

    def _take(self) -> Message:
        return self._queue.popleft()

    def _decode(self, data: bytes) -> None:
        for message in self._decoder.feed(data):
            if message.headers.get(":message-type") != "event":
                raise from_message(message)
            self._queue.append(message)

    async def _fill(self) -> None:
        async with self._turns:
            if self._queue or self._outcome.done:
                return
            try:
                if (data := await anext(self._source, None)) is None:
                    self._outcome.done = True
                    self._decoder.close()
                else:
                    self._decode(data)
            except SigStreamError as error:
                self._outcome.done, self._outcome.error = True, error
            except BaseException as error:
                # A generator that raised, or was cancelled, would look finished on the next read.
                if isinstance(error, Exception) or getattr(self._source, "ag_frame", True) is None:
                    self._outcome.done = True
                    self._outcome.error = StreamClosedError(f"The source was ended earlier by {error!r}")
                raise


class LiveReader(EventStreamReader):
    """The reader of an open stream. Bytes are decoded as they arrive, so senders learn of errors too."""

    def __init__(
        self,
        max_frame_size: int,
        outcome: Outcome,
        stats: Stats,
        on_wait: Callable[[], None],
        on_room: Callable[[], None],
    ) -> None:
        self._prepare(max_frame_size, outcome)
        self._max_frame_size = max_frame_size
        self._stats = stats
        self._on_wait: Callable[[], None] | None = on_wait
        self._on_room: Callable[[], None] | None = on_room
        self._weights: deque[int] = deque()
        self._unread = self._unassigned = 0
        self._dropping = False
        self.changed = Wakeup()

    @property
    def full(self) -> bool:
        return self._unread > MAX_UNREAD

    def restart(self) -> None:
        self._decoder = Decoder(max_frame_size=self._max_frame_size)

    def release(self) -> None:
        self._on_wait = self._on_room = None
        self.restart()

    def feed(self, data: bytes) -> None:
        before = len(self._queue)
        self._stats.bytes_received += len(data)
        self._unassigned += len(data)
        try:
            self._decode(data)
        finally:
            if count := len(self._queue) - before:
                self._stats.events_received += count
                weight, self._unassigned = self._unassigned // count + _MESSAGE_OVERHEAD, 0
                self._weights.extend([weight] * count)
                self._unread += weight * count
                if self._dropping:
                    self.drop_unread()
                self.changed.notify()

    def finish(self) -> None:
        self._decoder.close()

    def drop_unread(self) -> None:
        """Throw away what is queued and what is still to come, so that the service can finish."""
        self._dropping = True
        self._queue.clear()
        self._weights.clear()
        self._unread = 0
        lost = StreamClosedError("The stream was closed with too many events unread, and they were dropped")
        self._outcome = Outcome(done=True, error=lost)

    def _take(self) -> Message:
        unread = self._unread
        self._unread -= self._weights.popleft()
        if unread > MAX_UNREAD >= self._unread and self._on_room:
            self._on_room()
        return self._queue.popleft()

    async def _fill(self) -> None:
        if self._on_wait:
            self._on_wait()
            self._on_wait = None
        self._streak = 0
        await self.changed.wait()
