"""`audio=`: whatever the caller has, as a paced series of chunks."""

import io
import math
import os
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import asynccontextmanager
from typing import IO, Any, NamedTuple, TypeAlias

import anyio

from ..errors import AudioError, ConfigurationError
from ._devices import Microphone
from ._files import Needs, is_container, read_recording
from ._input import Input, Recording
from ._pcm import LINEAR, AudioFormat, Buffer, as_bytes
from ._worker import Worker

AudioInput: TypeAlias = str | os.PathLike[str] | IO[bytes] | Buffer | Iterable[Buffer] | AsyncIterable[Buffer]
_Block: TypeAlias = tuple[bytes, float]

# A pipe or an iterable may be live, and must then never be held back; or it may be a file in
# disguise, and must then not run away. So it is paced with this many seconds' head start.
_LIVE_LEAD = 5.0


class Source(NamedTuple):
    format: AudioFormat
    duration: float | None
    lead: float
    speed: float
    next_block: Callable[[], Awaitable[_Block | None]]

    async def play(self, send: Callable[[bytes, bool], Awaitable[None]], chunk_seconds: float) -> None:
        """Send it all. Each chunk's time is counted from the start, so delays do not add up."""
        start, position = anyio.current_time(), -self.lead
        frame = self.format.frame_size
        while block := await self.next_block():
            data, seconds = block
            step = len(data) * chunk_seconds / seconds if seconds > chunk_seconds else len(data)
            step = max(frame, math.ceil(round(step / frame, 3)) * frame)
            for at in range(0, len(data), step):
                await anyio.sleep_until(start + (position + seconds * at / len(data)) / self.speed)
                await send(data[at : at + step], False)
            position += seconds


@asynccontextmanager
async def open_source(audio: AudioInput, needs: Needs, speed: float) -> AsyncIterator[Source]:
    if not isinstance(speed, int | float) or not speed > 0:
        raise ConfigurationError(f"speed must be above zero, not {speed!r}; math.inf turns pacing off")
    worker = Worker()
    try:
        if (opener := _file_opener(audio, worker)) is not None:
            yield await _from_file(opener, isinstance(audio, str | os.PathLike), needs, speed, worker)
        elif isinstance(audio, Microphone):
            heard = AudioFormat(audio.sample_rate, audio.channels)
            if needs.encoding != "pcm":
                raise ConfigurationError("A microphone gives PCM; leave media_encoding out")
            needs.check(heard, "the microphone")
            async with audio:
                yield _from_chunks(
                    aiter(audio),
                    needs._replace(sample_rate=heard.sample_rate, channels=heard.channels),
                    math.inf,
                    worker,
                )
        elif isinstance(audio, AsyncIterable):
            chunks = aiter(audio)
            try:
                yield _from_chunks(chunks, needs, speed, worker)
            finally:
                # Left to the garbage collector, a generator that was cut short warns on trio.
                if close := getattr(chunks, "aclose", None):
                    with anyio.move_on_after(1, shield=True):
                        await close()
        elif isinstance(audio, Iterable):
            yield _from_chunks(iter(audio), needs, speed, worker)
        else:
            raise ConfigurationError(
                f"audio takes a path, a binary file, bytes or an iterable, not {type(audio).__name__}"
            )
    finally:
        worker.close()


def _file_opener(audio: Any, worker: Worker) -> Callable[[], Input] | None:
    if isinstance(audio, str | os.PathLike):
        return lambda: Input(worker.cleanup.enter_context(open(audio, "rb")), repr(os.fspath(audio)))
    if isinstance(audio, io.TextIOBase):
        raise AudioError("The audio file must be opened in binary mode")
    if hasattr(audio, "read") and not isinstance(audio, AsyncIterable):
        return lambda: Input(audio, "The input")
    try:
        memoryview(audio).release()
    except TypeError:
        return None
    return lambda: Input(io.BytesIO(as_bytes(audio)), "The input")


async def _from_file(
    opener: Callable[[], Input], named: bool, needs: Needs, speed: float, worker: Worker
) -> Source:
    async def guarded(function: Callable[[], Any]) -> Any:
        try:
            return await worker.call(function)
        except OSError as error:
            raise AudioError(f"The audio could not be read: {error}") from error

    source: Input = await guarded(opener)
    recording: Recording = await guarded(lambda: read_recording(source, needs, worker.cleanup, named=named))
    lead = 0.0 if source.seekable() else _LIVE_LEAD
    return Source(
        recording.format,
        recording.duration,
        lead,
        speed,
        lambda: guarded(lambda: next(recording.blocks, None)),
    )


def _from_chunks(
    chunks: Iterator[object] | AsyncIterator[object], needs: Needs, speed: float, worker: Worker
) -> Source:
    raw, fresh, end = needs.raw_format("An iterable of chunks"), True, object()

    async def next_block() -> _Block | None:
        nonlocal fresh
        chunk: Any
        if isinstance(chunks, AsyncIterator):
            chunk = await anext(chunks, end)
        else:
            chunk = await worker.call(lambda: next(chunks, end))  # it may be reading a device
        if chunk is end:
            return None
        data = as_bytes(chunk)
        if fresh and raw.encoding in LINEAR and is_container(data):
            raise AudioError("The first chunk is a file's header, not samples; pass the file itself as audio")
        fresh = False
        return data, len(data) / raw.byte_rate if raw.byte_rate else 0.0

    return Source(raw, None, _LIVE_LEAD, speed, next_block)
