"""The sending half."""

from collections.abc import Callable
from typing import Protocol

import anyio

from .._tasks import Turns, Wakeup
from ..codec import Message
from ..errors import ConfigurationError, StreamClosedError
from ..signing import Chain, SigV4Signer
from ..transport import Connection
from ._request import Request
from ._state import Outcome, Stats

# Input is kept up to this size until the service accepts the stream, so that a retry can sign it again.
MAX_REPLAY = 1 << 20
_ENDED = "The input has ended, so nothing more can be sent"


class Sink(Protocol):
    async def send(self, data: bytes, /) -> object: ...


class EventStreamWriter:
    """Encodes, signs, frames and writes events. Many tasks may send at once.

    It works alone over anything with an async `send(bytes)`. Without a signer, frames go out bare.
    If the sink's `send` fails or is cancelled, nobody knows whether the event went, so the chain
    cannot go on and later calls raise `StreamClosedError`.
    """

    def __init__(
        self, sink: Sink, signer: SigV4Signer | None = None, seed_signature: str | bytes | None = None
    ) -> None:
        if (signer is None) != (seed_signature is None):
            raise ConfigurationError("Give both a signer and the request's signature, or neither")
        self._sink = sink
        self._chain = Chain(signer._keys, seed_signature) if signer and seed_signature is not None else None
        self._turns = Turns()
        self._ended = self._broken = False

    @property
    def seed_signature(self) -> str | None:
        """The request's signature, which starts the chain."""
        return self._chain.seed if self._chain else None

    @property
    def prior_signature(self) -> str | None:
        """The signature that the next event will cover."""
        return self._chain.prior if self._chain else None

    async def send(self, message: Message) -> None:
        """Send one event, waiting while the peer is slow."""
        if not isinstance(message, Message):
            raise ConfigurationError(f"send takes a Message, not {type(message).__name__}; see Message.event")
        await self._put(message.encode())

    async def end(self) -> None:
        """End the input. Calling it again does nothing."""
        await self._put(b"")

    async def _put(self, frame: bytes) -> None:
        """Send an encoded frame; an empty one ends the input."""
        async with self._turns:
            await anyio.lowlevel.checkpoint()
            if self._broken:
                raise StreamClosedError(
                    "An earlier write failed or was cancelled part-way; open a new stream"
                )
            if self._ended:
                if frame:
                    raise StreamClosedError(_ENDED)
                return
            if data := self._chain.wrap(frame) if self._chain else frame:
                self._broken = True
                await self._sink.send(data)
                self._broken = False
            self._ended = not frame


class LiveWriter(EventStreamWriter):
    """The writer of an open stream, whose connection changes with each attempt.

    All waiting comes before signing, and signing and queueing are one step. So a cancelled send has
    sent nothing, and a signature is never older than the queue in front of it.
    """

    def __init__(
        self, request: Request, outcome: Outcome, stats: Stats, on_first: Callable[[], None]
    ) -> None:
        self._request = request
        self._outcome = outcome
        self._stats = stats
        self._on_first: Callable[[], None] | None = on_first
        self._chain = None
        self._turns = Turns()
        self._ended = request.body is not None
        self._connection: Connection | None = None
        self._replay: list[bytes] | None = []
        self._replay_size = 0
        self.changed = Wakeup()

    @property
    def replayable(self) -> bool:
        return self._replay is not None

    @property
    def ended(self) -> bool:
        return self._ended

    def forget(self) -> None:
        self._replay = None

    def release(self) -> None:
        self._on_first = None

    def attach(self, connection: Connection, chain: Chain | None) -> None:
        self._connection, self._chain = connection, chain
        if self._request.body is not None:
            connection.write(self._request.body)
            connection.end(expect_finish=False)
        for frame in self._replay or ():
            self._write(connection, frame)
        self.changed.notify()

    def detach(self) -> None:
        self._connection = None

    def offer(self, frame: bytes) -> bool:
        """Send an encoded frame if that takes no waiting. Returns whether it went."""
        connection = self._connection
        if not connection or self._turns.held or self._ended or not connection.ready():
            return False
        self._accept(connection, frame)
        return True

    async def _put(self, frame: bytes) -> None:
        if self.offer(frame):
            return None
        async with self._turns:
            await (self._connection.take_turn() if self._connection else anyio.lowlevel.checkpoint())
            while not self._ended and not self._outcome.done:
                # The end is tiny, and takes no place in the queue from anything.
                if (connection := self._connection) and (not frame or connection.has_room()):
                    return self._accept(connection, frame)
                await self.changed.wait()
            if frame or not self._ended:
                self._outcome.raise_error()
            if frame:
                raise StreamClosedError(_ENDED if self._ended else "The service has finished the stream")
        return None

    def _accept(self, connection: Connection, frame: bytes) -> None:
        if frame:
            self._stats.events_sent += 1
        else:
            self._ended = True
        if self._replay is not None:
            self._replay.append(frame)
            self._replay_size += len(frame)
            if self._replay_size > MAX_REPLAY:
                self._replay = None
            if self._on_first:
                self._on_first()
                self._on_first = None
        self._stats.bytes_sent += self._write(connection, frame)

    def _write(self, connection: Connection, frame: bytes) -> int:
        data = self._chain.wrap(frame) if self._chain else frame or self._request.last_frame or b""
        if data:
            connection.write(data)
        if not frame:
            connection.end(expect_finish=True)
        return len(data)
