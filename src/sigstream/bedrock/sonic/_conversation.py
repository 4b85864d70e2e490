"""The conversation that the caller holds."""

from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import AsyncExitStack
from inspect import signature
from typing import Any, Self, Unpack

import anyio

from ..._json import dump, load_object
from ..._reconnects import OnReconnect, check_on_reconnect
from ..._tasks import in_own_task, task_group, time_limit
from ...audio import (
    LINEAR,
    AudioInput,
    Buffer,
    Converter,
    Feed,
    Needs,
    Speaker,
    encoding_named,
    keep_alive_gap,
    open_source,
)
from ...config import ServiceSettings, resolve, split_keywords
from ...errors import ConfigurationError, SigStreamError, StreamClosedError
from ...stream import Stats
from ...transport import timed_out
from .. import MAX_EVENT_SIZE
from ._dialogue import Dialogue, Raw, Typed
from ._events import Event, ToolCall, Turn, Usage
from ._input import Prompt, PromptSetup
from ._rollover import ConversationSetup, RollingSessions
from ._tools import Tool, tool_spec

_RATES = (8000, 16_000, 24_000)
_CHUNK_SECONDS = 0.032
_KEEP_ALIVE_GAP = 0.5
_MAX_PIECE = 8000


class Conversation:
    """One unbroken conversation, over as many sessions as it takes. Iterate for its events."""

    def __init__(self, sessions: RollingSessions, dialogue: Dialogue, feed: Feed) -> None:
        self._sessions = sessions
        self._dialogue = dialogue
        self._feed = feed

    @property
    def transcript(self) -> list[Turn]:
        """What has been said, the history included. It can be another conversation's `history`."""
        return self._dialogue.transcript.turns()

    @property
    def usage(self) -> Usage:
        return self._dialogue.usage

    @property
    def rollovers(self) -> int:
        """How many times a new session has taken over."""
        return self._sessions.rollovers

    @property
    def stats(self) -> Stats:
        return self._sessions.stats

    @property
    def request_id(self) -> str | None:
        """The current session's, once the service has answered."""
        return self._sessions.request_id

    async def send_audio(self, audio: Buffer) -> None:
        """Send the user's audio, in a buffer of any size and at about the pace that it was spoken."""
        await self._feed.send(audio)

    async def send_text(self, text: str) -> None:
        """Send typed text, which the model answers as it would speech."""
        if not isinstance(text, str) or not text.strip():
            raise ConfigurationError("send_text takes text that is not empty")
        _check_size(dump(text))
        async with self._feed.turns:
            await self._sessions.wait_for_room()
            self._sessions.post(Typed(text))

    async def send_tool_result(self, call: ToolCall, result: object) -> None:
        """Answer a call of a `Tool` that has no function. A late or second answer is dropped."""
        await anyio.lowlevel.checkpoint()
        self._sessions.outcome.raise_error()
        self._sessions.answer(call.id, result)

    async def send(self, event: Mapping[str, Any]) -> None:
        """Send a raw `{"event": {name: fields}}` to the current session, which fills in `promptName`."""
        events = event.get("event") if isinstance(event, Mapping) else None
        if not isinstance(events, Mapping) or not all(isinstance(each, Mapping) for each in events.values()):
            raise ConfigurationError('A raw event is written {"event": {name: {...}}}')
        _check_size(data := dump(event))
        async with self._feed.turns:
            await self._sessions.wait_for_room()
            self._sessions.post(Raw(load_object(data)["event"]))  # a copy, since it waits in a queue

    async def end(self) -> None:
        """End the user's input. The model finishes its reply, and then iteration ends."""
        await self._feed.end()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Event:
        try:
            event = await self._sessions.receive()
        except SigStreamError as error:
            self._feed.acknowledge(error)
            raise
        if event is None:
            self._feed.raise_failure()
            raise StopAsyncIteration
        return event


def _check_size(data: bytes) -> None:
    if len(data) > MAX_EVENT_SIZE - 1000:
        raise ConfigurationError(f"{len(data):,} bytes do not fit in one event of {MAX_EVENT_SIZE:,}")


def _history(turns: Iterable[Turn | tuple[str, str]]) -> list[Turn]:
    history = []
    for turn in turns:
        match turn:
            case (str(role), str(text)) if role.lower() in ("user", "assistant"):
                history.append(Turn("user" if role.lower() == "user" else "assistant", text))
            case _:
                raise ConfigurationError("history takes pairs of 'user' or 'assistant' and text")
    dump(history)
    return history


def _tools(given: Iterable[Tool | Callable[..., Any]], choice: str | None) -> dict[str, Tool]:
    listed = [tool if isinstance(tool, Tool) else Tool(tool) for tool in given]
    tools = {tool.name: tool for tool in listed}
    if len(tools) < len(listed):
        raise ConfigurationError("Two tools have the same name; rename one with Tool(function, name=...)")
    if choice not in (None, "auto", "any", *tools):
        raise ConfigurationError(f"tool_choice is 'auto', 'any' or the name of a tool, not {choice!r}")
    return tools


@in_own_task
async def open(
    model_id: str = "amazon.nova-2-sonic-v1:0",
    *,
    system: str = "You are a helpful voice assistant. Keep your answers short.",
    voice: str = "matthew",
    history: Iterable[Turn | tuple[str, str]] | None = None,
    tools: Iterable[Tool | Callable[..., Any]] | None = None,
    tool_choice: str | None = None,
    audio: AudioInput | None = None,
    speed: float = 1.0,
    sample_rate: int | None = None,
    media_encoding: str | None = None,
    track: int | None = None,
    output_sample_rate: int | None = None,
    speaker: Speaker | None = None,
    max_tokens: int = 1024,
    temperature: float = 0.7,
    top_p: float = 0.9,
    endpointing_sensitivity: str | None = None,
    extra_fields: Mapping[str, Mapping[str, Any]] | None = None,
    keep_alive: bool | float = True,
    reply_wait: float = 4.0,
    session_limit: float = 480.0,
    history_limit: int = 40_000,
    text_limit: int = 1000,
    on_reconnect: OnReconnect | None = None,
    **settings: Unpack[ServiceSettings],
) -> AsyncIterator[Conversation]:
    """Open a conversation. Leaving the block closes it in good order, without waiting for a reply.

    Args:
        tool_choice: `auto`, `any` or the name of a tool.
        audio: as for `transcribe.open`, and so are `speed`, `track` and `media_encoding`. When it runs
            out, the input ends as by `end`.
        sample_rate: of the input: 8000, 16000 or 24000. By default the file's, or else 16000.
        output_sample_rate: by default the speaker's, or else 24000.
        speaker: plays the replies, and drops what is queued on an interruption.
        endpointing_sensitivity: `HIGH`, `MEDIUM` or `LOW`: how soon a pause ends the user's turn.
        extra_fields: merged into the events that we send, by event name.
        keep_alive: fill gaps in the audio with silence: after 0.5 s, or after this many seconds.
        reply_wait: after `end`, the seconds of quiet that show that no reply is coming.
        session_limit: seconds that the service lets a session last.
        history_limit: bytes of history that the service takes in all; `text_limit`, in one event.
        on_reconnect: a sync or async function, called with a `sigstream.Reconnect` at each roll-over.
    """
    given, _ = split_keywords(settings, _KEYWORDS)
    for name, value, kind, what in (
        ("system", system, str, "text"),
        ("voice", voice, str, "a voice's id"),
        ("history", history, Iterable | None, "a list"),
        ("tools", tools, Iterable | None, "a list"),
        ("speaker", speaker, Speaker | None, "a sigstream.audio.Speaker"),
    ):
        if not isinstance(value, kind):
            raise ConfigurationError(f"{name} takes {what}, not {type(value).__name__}")
    check_on_reconnect(on_reconnect)
    media_encoding = encoding_named(media_encoding or "pcm")
    output_rate = output_sample_rate or (speaker.sample_rate if speaker else 24_000)
    if speaker and speaker.sample_rate != output_rate:
        raise ConfigurationError("output_sample_rate differs from the speaker's; leave it out")
    if media_encoding not in LINEAR:
        raise ConfigurationError(f"media_encoding is one of {LINEAR}, not {media_encoding!r}")
    if not session_limit > 0 or text_limit < 4 or history_limit < 0 or not reply_wait >= 0:
        raise ConfigurationError(
            "session_limit must be above zero, text_limit 4 or more, history_limit and reply_wait 0 or more"
        )
    turns, toolbox = _history(history or ()), _tools(tools or (), tool_choice)
    needs = Needs(_RATES, sample_rate, encoding=media_encoding, usual_rate=16_000, track=track)
    async with AsyncExitStack() as stack:
        source = None if audio is None else await stack.enter_async_context(open_source(audio, needs, speed))
        converter = Converter(source.format if source else needs.raw_format("Live audio"), 1)
        for rate in {converter.output.sample_rate, output_rate}.difference(_RATES):
            raise ConfigurationError(f"Nova Sonic takes 8000, 16000 or 24000 Hz, not {rate}")
        prompt = PromptSetup(
            system=system,
            voice=voice,
            sample_rate=converter.output.sample_rate,
            output_sample_rate=output_rate,
            inference={"maxTokens": max_tokens, "topP": top_p, "temperature": temperature},
            endpointing_sensitivity=endpointing_sensitivity and endpointing_sensitivity.upper(),
            tool_specs=[tool_spec(tool) for tool in toolbox.values()],
            tool_choice=tool_choice,
            extra_fields=extra_fields or {},
            history_limit=history_limit,
            text_limit=text_limit,
        )
        for event in (
            *Prompt(prompt).opening(()),
            dump(prompt.extra_fields),
        ):  # fails here, not in the background
            _check_size(event)
        setup = ConversationSetup(
            model_id=model_id,
            settings=await resolve(given),
            prompt=prompt,
            tools=toolbox,
            speaker=speaker and await stack.enter_async_context(speaker),
            session_limit=session_limit,
            reply_wait=reply_wait,
            on_reconnect=on_reconnect,
            keep_alive_gap=keep_alive_gap(keep_alive, _KEEP_ALIVE_GAP),
        )
        dialogue = Dialogue(turns, 2 * prompt.sample_rate, 2 * output_rate)
        tasks = await stack.enter_async_context(task_group())
        sessions = RollingSessions(setup, dialogue, tasks)
        stack.callback(
            sessions.conclude, StreamClosedError("The conversation was closed before it had finished")
        )
        await sessions.start()
        feed = Feed(sessions, converter, _MAX_PIECE)
        stack.callback(feed.release)
        if source:
            tasks.start_soon(feed.play, source, _CHUNK_SECONDS)
        yield Conversation(sessions, dialogue, feed)
        await _finish(feed, sessions, setup)


_KEYWORDS = signature(open).parameters.keys() - {"settings"}


async def _finish(feed: Feed, sessions: RollingSessions, setup: ConversationSetup) -> None:
    heard_out, seconds = sessions.outcome.done, setup.settings.timeouts.close
    feed.stop()
    sessions.close()
    async with time_limit(seconds):
        await sessions.finished()
    sessions.conclude(timed_out("close", "Bedrock", seconds))
    feed.raise_failure()
    if not sessions.outcome.reported:
        sessions.outcome.raise_error()
    if setup.speaker and heard_out and not sessions.outcome.error:
        await setup.speaker.drain()
