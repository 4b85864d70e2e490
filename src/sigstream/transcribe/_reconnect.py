"""A series of streams that looks like one.

Audio goes onto a tape, and a feeder sends the tape to the current stream. Final results let the
start of the tape go. When a stream fails, the next one starts where the tape now does.
"""

import logging
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

import anyio

from .._tasks import Wakeup, task_group, time_limit
from ..errors import ServiceError, SigStreamError, StreamClosedError, StreamConnectionError
from ..stream import Outcome, Response, Stats, backoff
from ..transport import timed_out
from ._progress import Progress
from ._stream import SingleStream, StreamSetup, open_stream

logger = logging.getLogger("sigstream.transcribe")

# The service refuses events older than five minutes, so it is never further behind than that.
TAPE_SECONDS = 300
# Streams in a row that bring no final result and last under `_HEALTHY_SECONDS`.
MAX_FRUITLESS = 12
_HEALTHY_SECONDS = 30.0
_MAX_DELAY = 4.0
_MAX_UNREAD_EVENTS = 500


@asynccontextmanager
async def open_reconnecting(setup: StreamSetup) -> AsyncIterator["ReconnectingStream"]:
    stream = ReconnectingStream(setup)
    try:
        async with task_group() as tasks:
            tasks.start_soon(stream.run)
            yield stream
            await stream.finish()
    finally:
        stream.release()


class ReconnectingStream:
    def __init__(self, plan: StreamSetup) -> None:
        assert plan.audio.byte_rate
        self._plan = plan
        self._byte_rate = plan.audio.byte_rate
        self._progress = Progress(plan.audio.channels)
        self._sent: deque[bytes] = deque()
        self._unsent: deque[bytes] = deque()
        self._tape_start = self._sent_size = 0
        self._silence = 0
        self._ended = self._broken = self._closing = False
        self._inbox: deque[list[Any]] = deque()
        self._dropped = False
        self._outcome = Outcome()
        self._changed = Wakeup()
        self._line: SingleStream | None = None
        self._earlier = Stats()

    @property
    def stats(self) -> Stats:
        return self._earlier + self._line.stats if self._line else self._earlier

    @property
    def response(self) -> Response | None:
        return self._line.response if self._line else None

    async def accepted(self) -> None:
        while self._line is None:
            self._outcome.raise_error()
            await self._changed.wait()

    def offer(self, piece: bytes) -> bool:
        return False  # all audio goes by way of the tape

    async def send(self, piece: bytes) -> None:
        await anyio.lowlevel.checkpoint_if_cancelled()
        while self._unsent and not self._outcome.done and not self._ended:
            await self._changed.wait()
        self._outcome.raise_error()
        if self._ended:
            raise StreamClosedError("The input has ended, so nothing more can be sent")
        self._unsent.append(piece)
        self._changed.notify()

    async def send_silence(self, size: int) -> None:
        self._silence = size
        self._changed.notify()

    async def end(self) -> None:
        if not self._ended:
            self._outcome.raise_error()
            self._ended = True
            self._changed.notify()

    async def receive(self) -> list[Any] | None:
        if self._dropped:
            raise StreamClosedError(
                "The session was closed with too many results unread, and they were dropped"
            )
        while not self._inbox:
            if self._outcome.done:
                self._outcome.raise_error()
                return None
            await self._changed.wait()
        if len(self._inbox) == _MAX_UNREAD_EVENTS:
            self._changed.notify()
        return self._inbox.popleft()

    async def finish(self) -> None:
        """Let the service finish, and raise an error that nobody has seen."""
        self._ended = self._closing = True
        self._changed.notify()
        seconds = self._plan.settings.timeouts.close
        async with time_limit(seconds):
            while not self._outcome.done:
                await self._changed.wait()
        self._conclude(timed_out("close", "Transcribe", seconds))
        if not self._outcome.reported:
            self._outcome.raise_error()

    def release(self) -> None:
        """Free the tape now: megabytes that the frames of cancelled tasks would keep for a while."""
        self._sent.clear()
        self._unsent.clear()
        self._outcome.release()

    async def run(self) -> None:
        fruitless = 0
        try:
            while True:
                started, finals, previous = anyio.current_time(), self._progress.finals, self._line
                try:
                    return await self._stream()
                except SigStreamError as error:
                    lasted = self._line is not previous and anyio.current_time() - started > _HEALTHY_SECONDS
                    fruitless = 0 if lasted or self._progress.finals > finals else fruitless + 1
                    if self._line is None or fruitless > _patience(error):
                        return self._conclude(error)
                    if self._progress.speech_before(self._tape_start / self._byte_rate - 0.001):
                        lost = StreamConnectionError(
                            f"The stream broke with unfinished speech over {TAPE_SECONDS} s old: {error}"
                        )
                        lost.__cause__ = error
                        return self._conclude(lost)
                    logger.info("Reconnecting after %s", type(error).__name__)
                    self._earlier.retries += 1
                    await anyio.sleep(backoff(fruitless, error, _MAX_DELAY) if fruitless else 0)
        finally:
            self._conclude(StreamClosedError("The session was closed before it had finished"))

    def _conclude(self, error: SigStreamError | None) -> None:
        if not self._outcome.done:
            self._outcome.settle(error)
            self._changed.notify()

    async def _stream(self) -> None:
        self._unsent.extendleft(reversed(self._sent))
        self._sent.clear()
        self._sent_size, self._broken = 0, False
        if (skipped := self._tape_start / self._byte_rate - self._progress.settled()) > 0.1:
            logger.warning("%.0f s of audio that had brought no result is too old to be sent again", skipped)
        self._progress.restart(self._tape_start / self._byte_rate)
        plan = self._plan
        if self._line:  # the service may refuse an id that it still counts as in use
            plan = plan._replace(options={k: v for k, v in plan.options.items() if k != "session-id"})
        async with open_stream(plan, self._tape_start) as line, task_group() as tasks:
            tasks.start_soon(self._feed, line)
            await line.accepted()
            self._earlier, self._line = self.stats, line
            self._changed.notify()
            while (results := await line.receive()) is not None:
                await self._deliver([result for result in results if self._progress.admit(result)])
        self._conclude(None)

    async def _deliver(self, results: list[Any]) -> None:
        if not results:
            return
        self._drop_tape(round(self._progress.settled() * self._byte_rate))
        # What a broken stream still holds is bounded, and the sender is waiting for the next stream.
        while len(self._inbox) >= _MAX_UNREAD_EVENTS and not self._broken and not self._closing:
            await self._changed.wait()
        if self._closing and len(self._inbox) >= 20 * _MAX_UNREAD_EVENTS:
            self._dropped = True
            self._inbox.clear()
        self._inbox.append(results)
        self._changed.notify()

    async def _feed(self, line: SingleStream) -> None:
        with suppress(SigStreamError):  # the receiving side gets the same error
            while self._unsent or not self._ended:
                if self._unsent:
                    await line.send(self._unsent[0])
                    self._sent.append(piece := self._unsent.popleft())
                    self._sent_size += len(piece)
                    self._silence = 0
                    self._drop_tape(self._tape_start + self._sent_size - TAPE_SECONDS * self._byte_rate)
                    self._changed.notify()
                elif self._silence:
                    size, self._silence = self._silence, 0
                    await line.send_silence(size)
                else:
                    await self._changed.wait()
            return await line.end()
        self._broken = True
        self._changed.notify()
        return None

    def _drop_tape(self, up_to: int) -> None:
        excess = up_to - up_to % self._plan.audio.frame_size - self._tape_start
        while excess > 0 and self._sent:
            piece = self._sent.popleft()
            if excess < len(piece):
                self._sent.appendleft(piece[excess:])
            gone = min(excess, len(piece))
            excess, self._tape_start, self._sent_size = (
                excess - gone,
                self._tape_start + gone,
                self._sent_size - gone,
            )


def _patience(error: SigStreamError) -> int:
    """How many fruitless streams may end with `error` before it is final."""
    if error.retryable:
        return MAX_FRUITLESS
    # Fresh credentials or fresh signatures cure this at once, or not at all.
    expired = isinstance(error, ServiceError) and "expired" in f"{error.code} {error.message}".lower()
    return 2 if expired else -1
