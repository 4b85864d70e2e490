"""The sending half: each event is signed, chained to the one before, framed and written.

    seed (the request's signature) -> signature 1 -> signature 2 -> ... -> that of the empty envelope

An envelope is a frame with the headers `:date` and `:chunk-signature`, around the event's own frame.
"""

import time
from collections.abc import Callable

import anyio

from ..codec import Message, encode_frame, encode_timestamp_header
from ..errors import ConfigurationError, StreamClosedError
from ..signing import SIGNATURE_HEADER, SigV4Signer, event_signer, hex_signature, keys_of
from ._outlet import Outlet, Sink, SinkOutlet, StreamOutlet


class EventStreamWriter:
    """Encodes, signs, frames and writes events. Many tasks may send at once.

    It works alone over anything with an async `send(bytes)`. Without a signer, frames go out bare.

    All waiting comes before signing, and signing and writing are one step. So on an open stream a
    cancelled send has sent nothing, and a signature is never older than the queue in front of it.
    """

    def __init__(
        self,
        sink: Sink | StreamOutlet,
        signer: SigV4Signer | None = None,
        seed_signature: str | bytes | None = None,
    ) -> None:
        if (signer is None) != (seed_signature is None):
            raise ConfigurationError("Give both a signer and the request's signature, or neither")
        self._outlet: Outlet = sink if isinstance(sink, StreamOutlet) else SinkOutlet(sink)
        self._turns = anyio.Lock(fast_acquire=True)
        self._start_chain(signer, seed_signature or "", 0.0, [])
        self._outlet.restart_chain = self._start_chain

    @property
    def seed_signature(self) -> str | None:
        """The request's signature, which starts the chain."""
        return self._seed or None

    @property
    def prior_signature(self) -> str | None:
        """The signature that the next event will cover."""
        return self._prior or None

    def offer(self, frame: bytes) -> bool:
        """Send an encoded event now if there is room, and say whether it went. It never waits."""
        if not isinstance(frame, bytes) or not frame:
            raise ConfigurationError("A frame is the bytes of an encoded event; see Message.encode")
        if self._turns.locked() or not self._outlet.accept(frame):
            return False
        self._write(frame)
        return True

    async def send(self, message: Message) -> None:
        """Send one event, waiting while the peer is slow."""
        if not isinstance(message, Message):
            raise ConfigurationError(f"send takes a Message, not {type(message).__name__}; see Message.event")
        if not self.offer(frame := message.encode()):
            await self._send_in_turn(frame)

    async def send_frame(self, frame: bytes) -> None:
        """Like `send`, for an event that is already encoded."""
        if not self.offer(frame):
            await self._send_in_turn(frame)

    async def end(self) -> None:
        """End the input. Calling it again does nothing."""
        await self._send_in_turn(b"")

    async def _send_in_turn(self, frame: bytes) -> None:
        async with self._turns:
            if await self._outlet.accept_in_time(frame):
                self._write(frame)
                await self._outlet.flush()
            elif frame:
                raise StreamClosedError("The input has ended, so nothing more can be sent")

    def _start_chain(
        self, signer: SigV4Signer | None, seed: str | bytes, clock_offset: float, frames: list[bytes]
    ) -> None:
        """Each attempt at a stream has its own seed, from which earlier `frames` are signed again."""
        self._keys = keys_of(signer) if signer else None
        self._seed = self._prior = hex_signature(seed) if signer else ""
        self._clock_offset, self._second = clock_offset, -1
        for frame in frames:
            self._write(frame)

    def _write(self, frame: bytes) -> None:
        """An empty `frame` ends the input."""
        if not frame and self._outlet.last_event:
            self._write(self._outlet.last_event)
        data = frame
        if self._keys:
            # Dates are cut to the second, as in AWS's Rust SDK, so a second's events share this work.
            if (second := int(time.time() + self._clock_offset)) != self._second:
                date = encode_timestamp_header(":date", second * 1000)
                self._second, self._headers = second, date + SIGNATURE_HEADER
                self._sign: Callable[[str, bytes], bytes] = event_signer(self._keys, second * 1000, date)
            signature = self._sign(self._prior, frame)
            self._prior = signature.hex()
            data = encode_frame(self._headers + signature, frame)
        self._outlet.write(data, not frame)
