"""The session that the caller holds."""

from collections import deque
from typing import Generic, Self, TypeVar

import anyio

from .._tasks import Turns, loop_clock
from ..audio import Buffer, Converter, Pump
from ..errors import SigStreamError, StreamClosedError
from ..stream import Stats
from ._line import Line

R = TypeVar("R")

# Today's limit is one second of audio, and older texts say 32 KB. A piece obeys both.
_MAX_PIECE = 32_000
_MAX_COMPRESSED_PIECE = 1000  # a second of speech at 8 kbit/s


class Session(Generic[R]):
    """An open transcription. Iterate for results; one task may send while another iterates."""

    def __init__(self, line: Line, converter: Converter, duration: float | None) -> None:
        self._line = line
        self._converter = converter
        audio = converter.output
        limit = min(audio.byte_rate or _MAX_COMPRESSED_PIECE, _MAX_PIECE)
        self._piece_size = limit - limit % audio.frame_size
        self._turns = Turns()
        self._pump = Pump()
        self._results: deque[R] = deque()
        self._now = loop_clock()
        self._last_sent = self._now()
        self._bytes_sent = 0
        self.audio_duration = duration
        """Seconds of audio in the `audio=` file, where it says."""

    @property
    def audio_sent(self) -> float | None:
        """Seconds of the caller's audio sent so far; None for compressed audio."""
        byte_rate = self._converter.output.byte_rate
        return self._bytes_sent / byte_rate if byte_rate else None

    @property
    def stats(self) -> Stats:
        return self._line.stats

    @property
    def request_id(self) -> str | None:
        return self._line.response.request_id

    @property
    def session_id(self) -> str | None:
        return self._line.response.headers.get("x-amzn-transcribe-session-id")

    async def send_audio(self, audio: Buffer) -> None:
        """Send a buffer of any size, waiting while the service is slow. An empty one does nothing."""
        # The usual chunk is one piece that can go at once, and then needs no lock.
        if (
            type(audio) is bytes
            and 0 < len(audio) <= self._piece_size
            and not self._turns.held
            and self._converter.keeps(audio)
            and self._line.offer(audio)
        ):
            self._bytes_sent += len(audio)
            self._last_sent = self._now()
            return
        try:
            await self._send(audio)
        except SigStreamError as error:
            self._pump.acknowledge(error)
            raise

    async def _send(self, audio: Buffer) -> None:
        async with self._turns:
            data, size = self._converter.convert(audio), self._piece_size
            if not data:
                await anyio.lowlevel.checkpoint()
            for at in range(0, len(data), size):
                piece = data[at : at + size]
                await self._line.send(piece)
                self._bytes_sent += len(piece)
            if data:
                self._last_sent = self._now()

    async def end(self) -> None:
        """End the audio, and stop reading `audio=`. The last results still arrive."""
        try:
            await self._end()
        except SigStreamError as error:
            self._pump.acknowledge(error)
            raise

    async def _end(self) -> None:
        self._pump.stop()
        async with self._turns:
            await self._line.end()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> R:
        while not self._results:
            try:
                results = await self._line.receive()
            except SigStreamError as error:
                self._pump.stop()
                self._pump.acknowledge(error)
                raise
            if results is None:
                self._pump.raise_failure()
                raise StopAsyncIteration
            self._results.extend(results)
        return self._results.popleft()

    async def _keep_alive(self, gap: float) -> None:
        audio = self._converter.output
        size = min(max(1, int(gap * audio.sample_rate)) * audio.frame_size, self._piece_size)
        try:
            while True:
                await anyio.sleep_until(self._last_sent + gap)
                async with self._turns:
                    if self._now() >= self._last_sent + gap:
                        await self._line.send_silence(size)
                        self._last_sent = self._now()
        except StreamClosedError:
            pass  # the input has ended
        except SigStreamError as error:
            self._pump.keep(error)
