"""What HTTP/2 and WebSocket share: the write path, the read path and the deadlines.

A connection carries one request. Its state changes only in plain calls: senders call `write`, the
event loop calls `_on_readable`, and the task in `run` flushes what is left and keeps time. With no
await inside any of them, there is nothing to lock and nothing that cancellation can leave half done.
"""

import math
from abc import ABC, abstractmethod
from contextlib import suppress
from time import perf_counter
from typing import ClassVar, Protocol

import anyio

from .._tasks import Wakeup, loop_clock, task_group, watch_readable
from ..errors import StreamConnectionError, StreamTimeoutError
from ._socket import Socket
from ._timeouts import Timeouts

# Senders wait once this much is queued, and a burst is written in pieces of this size.
BATCH_SIZE = 65_536
# A write this soon after the last is part of a burst, and joins its batch.
_BURST_GAP = 100e-6
# Senders that never have to wait still give the loop a turn this often: in a burst, and otherwise.
_BURST_TURN, _LIVE_TURN = 0.004, 0.05
_MAX_UNREAD_REPLIES = 1 << 20


class Listener(Protocol):
    """Hears what a connection receives. Raising an error from a method ends the connection with it."""

    def on_open(self) -> None:
        """The handshake is done and `write` may be called."""

    def on_response(self, status: int, headers: dict[str, str]) -> None: ...

    def on_data(self, data: bytes) -> None: ...

    def on_room(self) -> None:
        """`has_room` may have turned true."""

    def on_stop(self) -> None:
        """Nothing more can be written. `run` is about to return or raise."""


class Connection(ABC):
    alpn: ClassVar[str]

    def __init__(self, sock: Socket, peer: str, listener: Listener, timeouts: Timeouts) -> None:
        self._socket = sock
        self._peer = peer
        self._listener = listener
        self._timeouts = timeouts
        self._now = loop_clock()
        self._nudge = Wakeup()
        self._scope: anyio.CancelScope | None = None
        self._stopped = False
        self._error: Exception | None = None
        self._write_error: OSError | None = None
        self._queue: list[bytes] = []
        self._backlog = 0  # bytes written to us and not yet to the socket
        self._replies = 0
        self._ending = False
        self._paused = False
        self._last_write = 0.0
        self._last_turn = perf_counter()
        self._heard = self._now()
        self._pinged: float | None = None
        self._look_at = math.inf
        self._wait_scope: anyio.CancelScope | None = None
        self._stalled: float | None = None
        self._finishing: float | None = None  # the last sign of progress since the input ended
        self._awaited: tuple[float, StreamTimeoutError] | None = None

    # What a protocol supplies.

    @abstractmethod
    def _start(self) -> None:
        """Send the request."""

    @abstractmethod
    def _receive(self, data: bytes) -> None: ...

    @abstractmethod
    def _receive_eof(self) -> None:
        """Call `_stop` if the end of the input completes the response."""

    @abstractmethod
    def _take_output(self) -> bytes:
        """Wrap as much of the queue as may be sent now, and lower `_backlog` by that much."""

    @abstractmethod
    def _ping(self) -> None: ...

    @abstractmethod
    def _resumed(self) -> None: ...

    @abstractmethod
    def _farewell(self) -> None:
        """Tell the peer that we are leaving."""

    def _may_read(self) -> bool:
        return True

    # What a stream calls.

    def has_room(self) -> bool:
        return self._backlog + len(self._socket.unsent) < BATCH_SIZE

    @property
    def flushed(self) -> bool:
        """Whether all that was written has been handed to the network."""
        return not self._backlog and not self._socket.unsent and not self._write_error

    def ready(self) -> bool:
        """Whether a sender may `write` without first waiting for room or calling `take_turn`."""
        turn = _BURST_TURN if self._backlog else _LIVE_TURN
        return (
            self._backlog + len(self._socket.unsent) < BATCH_SIZE and perf_counter() - self._last_turn < turn
        )

    async def take_turn(self) -> None:
        await anyio.lowlevel.checkpoint()
        self._last_turn = perf_counter()

    def write(self, data: bytes) -> None:
        """Send `data` now, or in a burst by the loop's next turn. On WebSocket it is one message."""
        self._queue.append(data)
        self._backlog += len(data)
        if self._backlog >= BATCH_SIZE or perf_counter() - self._last_write > _BURST_GAP:
            self._flush()
        elif len(self._queue) == 1:
            self._nudge.notify()
        self._last_write = perf_counter()

    def end(self, *, expect_finish: bool) -> None:
        """End the input after what is queued. With `expect_finish`, a silent peer then times out."""
        self._ending = True
        self._finishing = self._now() if expect_finish else None
        self._flush()

    def pause(self) -> None:
        """Slow the peer down. Some data may still arrive."""
        self._paused = True

    def resume(self) -> None:
        if self._paused and not self._stopped:
            self._paused = False
            self._note_life()
            self._note_progress()
            self._resumed()

    def expect(self, seconds: float, phase: str, what: str, advice: str = "") -> None:
        """Fail unless `expect` or `satisfied` is called within `seconds`."""
        message = f"Timed out after {seconds:g} s waiting for {what} from {self._peer}{advice}"
        self._awaited = (self._now() + seconds, StreamTimeoutError(message, phase=phase))
        self._nudge.notify()
        if self._wait_scope:
            self._wait_scope.cancel()

    def satisfied(self) -> None:
        self._awaited = None
        self._note_progress()
        self._nudge.notify()  # drops the timer now, which is cheaper than waking for it later

    async def run(self) -> None:
        """Return when the response is complete. The socket is closed however this ends."""
        try:
            async with task_group() as tasks:
                self._scope = tasks.cancel_scope
                self._start()
                tasks.start_soon(self._read)
                while not self._stopped:
                    await self._write_and_keep_time()
        finally:
            self._scope = None
            self._stop()
            self._farewell()
            self._socket.close()
            # The frames of a cancelled task keep this object until a full collection, so it holds little.
            del self._listener
            self._queue.clear()
            errors, self._error = [self._error] if self._error else [], None
        if errors:
            raise errors.pop()

    # The inside.

    def _stop(self, error: Exception | None = None) -> None:
        if not self._stopped:
            self._stopped, self._error = True, error
            self._listener.on_stop()
            if self._scope:
                self._scope.cancel()

    def _deliver(self, data: bytes) -> None:
        self._note_progress()
        self._listener.on_data(data)

    def _note_life(self) -> None:
        self._heard, self._pinged = self._now(), None

    def _note_progress(self) -> None:
        if self._finishing is not None:
            self._finishing = self._now()

    def _send(self, data: bytes) -> None:
        if data and self._write_error is None:
            try:
                self._socket.write(data)
            except OSError as error:
                self._write_error = error
            if self._write_error or self._socket.unsent:
                self._nudge.notify()

    def _send_reply(self, data: bytes) -> None:
        self._replies = self._replies + len(data) if self._socket.unsent else 0
        if self._replies > _MAX_UNREAD_REPLIES:
            raise StreamConnectionError(f"{self._peer} keeps asking for replies that it does not read")
        self._send(data)

    def _flush(self) -> None:
        while not self._socket.unsent and (data := self._take_output()):
            self._stalled = None
            self._note_progress()
            self._send(data)
            if not self._backlog:
                break
        if self._backlog or self._socket.unsent:
            if self._stalled is None:
                self._stalled = self._now()
        else:
            self._stalled = None

    def _flush_and_offer_room(self) -> None:
        self._flush()
        if self.has_room():
            self._listener.on_room()

    async def _read(self) -> None:
        with suppress(OSError):  # the next read meets it again
            if early := self._socket.buffered():
                self._guarded_receive(early)
        while not self._stopped:
            if self._may_read():
                await watch_readable(self._socket.raw, self._on_readable)
            else:
                await self._nudge.wait()

    def _on_readable(self) -> bool:
        self._last_turn = perf_counter()
        self._read_once()
        return not self._stopped and self._may_read()

    def _read_once(self) -> bool:
        if self._stopped:
            return False
        try:
            data = self._socket.read()
        except OSError as error:
            self._guarded_receive(None, error)
            return False
        if data:
            self._note_life()
        self._guarded_receive(data)
        return bool(data)

    def _guarded_receive(self, data: bytes | None, cause: OSError | None = None) -> None:
        try:
            if data:
                self._receive(data)
            elif data is None:
                self._receive_eof()
                why = cause or self._write_error or "the peer closed it"
                lost = StreamConnectionError(f"The connection to {self._peer} was lost mid-stream: {why}")
                lost.__cause__ = cause or self._write_error
                self._stop(lost)
        except Exception as error:  # raised again by `run`; here it would go to the loop's log
            self._stop(error)

    async def _write_and_keep_time(self) -> None:
        sock = self._socket
        try:
            if sock.unsent and self._write_error is None and sock.flush():
                self._stalled = None
                self._note_life()
                self._note_progress()
        except OSError as error:
            self._write_error = error
        if self._write_error:
            # A peer that hung up may have said why first.
            while self._read_once():
                pass
            self._guarded_receive(None, self._write_error)
            return
        self._flush_and_offer_room()
        self._last_turn = perf_counter()
        if self._now() >= self._look_at and self._may_read():
            self._read_once()  # if the caller blocked the loop, the answer may be waiting unread
        self._look_at = self._check_deadlines()
        if self._stopped or self._write_error:
            return
        if sock.unsent:
            with anyio.CancelScope(deadline=self._look_at) as self._wait_scope:
                await anyio.wait_writable(sock.raw)
            self._wait_scope = None
        else:
            await self._nudge.wait_until(self._look_at)

    def _check_deadlines(self) -> float:
        """Stop if a deadline has passed, and return when to look again.

        That is never later than the shortest time-out from now, so a deadline that starts in
        between is met on time and no event has to touch a timer.
        """
        now, limits = self._now(), self._timeouts
        shortest = min(limits.write, limits.close, limits.ping)
        times = [_on_the_beat(now + shortest, shortest)]

        def due(moment: float) -> bool:
            times.append(moment)
            return now >= moment

        if self._awaited and due(self._awaited[0]):
            self._stop(self._awaited[1])
        elif self._stalled is not None:
            if due(self._stalled + limits.write):
                self._stop(self._write_timeout())
        elif self._paused:
            pass  # the peer's silence is our doing
        elif self._awaited:
            pass  # that deadline will name the phase
        elif self._finishing is not None and due(self._finishing + limits.close):
            self._stop(close_timeout(self._peer, limits.close))
        elif self._pinged is not None:
            if due(self._pinged + limits.ping):
                message = (
                    f"{self._peer} did not answer a ping within {limits.ping:g} s; the connection is dead"
                )
                self._stop(StreamTimeoutError(message, phase="ping"))
        elif now >= (ping_at := _on_the_beat(self._heard + limits.ping, shortest)):
            self._pinged = now
            self._ping()
        else:
            times.append(ping_at)
        return min(times)

    def _write_timeout(self) -> StreamTimeoutError:
        why = "it has stopped reading"
        if self._paused:
            why = "its output is piling up unread; iterate over the stream in another task while sending"
        message = f"Timed out after {self._timeouts.write:g} s waiting to write to {self._peer}: {why}"
        return StreamTimeoutError(message, phase="write", retryable=not self._paused)


def _on_the_beat(moment: float, period: float) -> float:
    """`moment`, up to a fifteenth of `period` early, so that idle streams share their wake-ups."""
    return moment - moment % (period / 15) if moment < math.inf else moment


def close_timeout(peer: str, seconds: float) -> StreamTimeoutError:
    return StreamTimeoutError(
        f"Timed out after {seconds:g} s waiting for {peer} to close the stream after the input ended; "
        "the last results may be missing",
        phase="close",
    )
