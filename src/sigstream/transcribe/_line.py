"""One Transcribe stream: pieces of audio in, results out."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from .._json import dump
from ..audio import AudioFormat
from ..codec import Message, encode_frame, encode_headers
from ..config import Settings, service_url
from ..errors import ConfigurationError
from ..signing import escape
from ..stream import EventStream, Response, Stats
from ..stream._open import connect
from ..stream._request import Request
from ._operations import SCRIBE, SERVICE, Operation
from ._options import HEADER_PREFIX
from ._timeline import Timeline

_AUDIO_HEADERS = encode_headers(Message.event("AudioEvent", content_type="application/octet-stream").headers)


class Line(Protocol):
    """What a session talks to: one stream, or a series of them."""

    @property
    def stats(self) -> Stats: ...

    @property
    def response(self) -> Response: ...

    def offer(self, piece: bytes) -> bool:
        """Send `piece` if that can be done in this call. Returns whether it went."""

    async def send(self, piece: bytes) -> None: ...

    async def send_silence(self, size: int) -> None: ...

    async def end(self) -> None: ...

    async def receive(self) -> list[Any] | None:
        """The results of the next event; None at the end."""

    async def finish(self) -> None:
        """End the input if it is open, let the service finish, and raise an error that nobody has seen."""


class Plan(NamedTuple):
    """All that it takes to open a stream."""

    operation: Operation
    settings: Settings
    audio: AudioFormat
    options: dict[str, str]
    configuration: dict[str, Any]
    end_session: bool = False

    def request(self) -> Request:
        url = service_url(SERVICE, self.operation.path, self.settings)
        if not url.startswith("ws"):
            headers = {HEADER_PREFIX + name: value for name, value in self.options.items()}
            return replace(Request.to(url, SERVICE.signing_name, headers), outlasts_input=True)
        if self.operation is SCRIBE:
            raise ConfigurationError("HealthScribe has no WebSocket endpoint; use transport='http2'")
        query = "&".join(f"{name}={escape(text)}" for name, text in self.options.items())
        request = Request.to(f"{url}?{query}", SERVICE.signing_name)
        return replace(
            request, outlasts_input=True, sign_events=False, last_frame=encode_frame(_AUDIO_HEADERS, b"")
        )


def _json_event(event_type: str, body: dict[str, Any]) -> Message:
    return Message.event(event_type, dump(body), content_type="application/json")


class DirectLine:
    def __init__(self, plan: Plan, events: EventStream, response: Response, origin: int) -> None:
        self.stats, self.response = events.stats, response
        self._events = events
        self._writer, self._next = events._exchange.writer, events.reader.__anext__
        self._parse = plan.operation.parse
        self._end_session = plan.end_session
        self._timeline = Timeline(plan.audio.byte_rate or 1, origin)

    def offer(self, piece: bytes) -> bool:
        if sent := self._writer.offer(encode_frame(_AUDIO_HEADERS, piece)):
            self._timeline.audio_bytes += len(piece)
        return sent

    async def send(self, piece: bytes) -> None:
        await self._writer._put(encode_frame(_AUDIO_HEADERS, piece))
        self._timeline.audio_bytes += len(piece)

    async def send_silence(self, size: int) -> None:
        await self._writer._put(encode_frame(_AUDIO_HEADERS, bytes(size)))
        self._timeline.add_silence(size)

    async def end(self) -> None:
        if self._end_session:
            await self._events.send(_json_event("SessionControlEvent", {"Type": "END_OF_SESSION"}))
            self._end_session = False
        await self._events.end()

    async def receive(self) -> list[Any] | None:
        try:
            results = self._parse(await self._next())
        except StopAsyncIteration:
            return None
        self._timeline.correct(results)
        return results

    async def finish(self) -> None:
        await self._events._exchange.close(self.end)


@asynccontextmanager
async def open_line(plan: Plan, origin: int = 0) -> AsyncIterator[DirectLine]:
    """`origin` is how many bytes into the caller's audio this stream starts."""
    async with connect(plan.request(), plan.settings) as events:
        if plan.configuration:
            await events.send(_json_event("ConfigurationEvent", plan.configuration))
        yield DirectLine(plan, events, await events.response(), origin)
