"""Bedrock's bidirectional stream, and Nova Sonic on it."""

import json
from array import array
from base64 import b64encode
from typing import Any
from uuid import uuid4

from .._json import load_base64, load_object
from ..audio import samples, to_pcm
from ..codec import Message
from ..errors import ServiceError
from ._behaviour import Behaviour, Context
from ._call import Call, chunk_event
from ._listening import Listening
from ._nova_grammar import Grammar, Violation
from ._recognizer import Hypothesis, Word

_MAX_CHUNK = 1_000_000
_KEPT_SECONDS = 40
_AUDIO_PIECE = 3840


class Bidirectional(Behaviour):
    """Any model: it checks the envelope."""

    answers_at_once = False

    async def on_event(self, message: Message) -> None:
        if message.event_type != "chunk":
            raise self.invalid(f"The event type must be chunk, not {message.event_type!r}")
        data = load_base64(load_object(message.payload).get("bytes"))
        if len(data) > _MAX_CHUNK:
            raise self.invalid(f"A chunk may hold {_MAX_CHUNK} bytes")
        body = load_object(data)
        if self.context.record:
            self.call.chunks.append(body)
        await self.response.start()
        await self.on_chunk(body)

    async def on_chunk(self, body: dict[str, Any]) -> None:
        pass


class Nova(Bidirectional):
    """With a recognizer it is a parrot: it says back what it hears."""

    def __init__(self, call: Call, context: Context) -> None:
        super().__init__(call, context)
        self.grammar = Grammar(self.limits)
        self.unanswered = {"text": 0, "tool": 0}
        self._ids = {"sessionId": str(uuid4()), "completionId": str(uuid4())}
        self._started = False
        self._listening: Listening | None = None
        self._recent = bytearray()
        self._totals = {side: {"speechTokens": 0, "textTokens": 0} for side in ("input", "output")}
        self._open_audio: str | None = None

    def deadlines(self) -> list[tuple[float, ServiceError]]:
        too_long = ServiceError(
            "ModelTimeoutException", "The model timed out: the session is at its limit", 408
        )
        idle = self.invalid(f"Timed out waiting for audio bytes ({self.limits.nova_idle:g} seconds)")
        waiting = [] if self.call.ended or self.stalled else [(self.heard_at + self.limits.nova_idle, idle)]
        return [(self.opened_at + self.limits.nova_session, too_long), *waiting]

    async def on_chunk(self, body: dict[str, Any]) -> None:
        try:
            heard = self.grammar.read(body)
        except Violation as violation:
            raise self.invalid(f"Invalid input request: {violation}") from None
        if heard is None:
            return
        if heard.kind != "audio":
            self.unanswered[heard.kind] += 1
            if heard.kind == "text" and self.context.recognizer:
                await self.reply(heard.content, None, finish=True)
            return
        rate = self.grammar.input_rate
        self.note_audio(heard.content, len(heard.content) / (2 * rate))
        if self.context.recognizer:
            self._listening = self._listening or Listening(self.context.recognizer, rate, 1)
            self._recent += heard.content
            del self._recent[: -2 * rate * _KEPT_SECONDS]
            await self._parrot(await self._listening.feed(heard.content))

    async def on_end(self) -> None:
        try:
            self.grammar.check_end()
        except Violation as violation:
            raise self.invalid(f"Invalid input request: {violation}") from None

    async def after_script(self) -> None:
        if self._started:
            await self._emit("completionEnd", stopReason="END_TURN")

    async def _parrot(self, found: list[tuple[int, Hypothesis]]) -> None:
        rate, now = self.grammar.input_rate, self.call.audio_seconds
        for words in (list(words) for _, (words, partial) in found if words and not partial):
            start, end = (
                max(0, len(self._recent) - 2 * round((now - time) * rate))
                for time in (words[0].start_time, words[-1].end_time)
            )
            await self.transcript(words, False, 0, {})
            audio = _resample(bytes(self._recent[start:end]), rate, self.grammar.output_rate)
            await self.reply(" ".join(word.text for word in words), audio, finish=True)

    async def _emit(self, name: str, **fields: Any) -> None:
        if not self._started:
            self._started = True
            await self._emit("completionStart")
        common = self._ids | {"promptName": self.grammar.prompt_name}
        await self.call.send(chunk_event({"event": {name: common | fields}}))

    async def _text(self, role: str, stage: str, text: str, stop_reason: str) -> None:
        block = str(uuid4())
        await self._emit(
            "contentStart",
            contentId=block,
            type="TEXT",
            role=role,
            additionalModelFields=json.dumps({"generationStage": stage}),
            textOutputConfiguration={"mediaType": "text/plain"},
        )
        await self._emit("textOutput", contentId=block, content=text)
        await self._emit("contentEnd", contentId=block, type="TEXT", stopReason=stop_reason)

    async def transcript(
        self, words: list[Word], partial: bool, channel: int, fields: dict[str, Any]
    ) -> None:
        await self._text("USER", "FINAL", " ".join(word.text for word in words), "PARTIAL_TURN")

    async def reply(self, text: str, audio: bytes | None, *, finish: bool) -> None:
        rate = self.grammar.output_rate
        audio = bytes(rate // 5) if audio is None else audio
        await self._text("ASSISTANT", "SPECULATIVE", text, "PARTIAL_TURN")
        self._open_audio = block = str(uuid4())
        configuration = {"mediaType": "audio/lpcm", "sampleRateHertz": rate, "sampleSizeBits": 16}
        configuration |= {"channelCount": 1, "encoding": "base64"}
        await self._emit(
            "contentStart",
            contentId=block,
            type="AUDIO",
            role="ASSISTANT",
            audioOutputConfiguration=configuration,
        )
        for at in range(0, len(audio), _AUDIO_PIECE):
            await self._emit(
                "audioOutput", contentId=block, content=b64encode(audio[at : at + _AUDIO_PIECE]).decode()
            )
        if finish:
            await self._close_audio("END_TURN")
            await self._text("ASSISTANT", "FINAL", text, "END_TURN")

    async def _close_audio(self, stop_reason: str) -> None:
        block, self._open_audio = self._open_audio, None
        if block:
            await self._emit("contentEnd", contentId=block, type="AUDIO", stopReason=stop_reason)

    async def barge_in(self, spoken: str) -> None:
        await self._close_audio("PARTIAL_TURN")
        if spoken:
            await self._text("ASSISTANT", "FINAL", spoken, "PARTIAL_TURN")
        await self._text("ASSISTANT", "FINAL", '{ "interrupted" : true }', "INTERRUPTED")

    async def tool_call(self, name: str, arguments: str) -> None:
        block, call_id = str(uuid4()), str(uuid4())
        self.grammar.tool_use_ids.add(call_id)
        configuration = {"mediaType": "application/json"}
        await self._emit(
            "contentStart",
            contentId=block,
            type="TOOL",
            role="TOOL",
            toolUseOutputConfiguration=configuration,
        )
        await self._emit("toolUse", contentId=block, toolUseId=call_id, toolName=name, content=arguments)
        await self._emit("contentEnd", contentId=block, type="TOOL", stopReason="TOOL_USE")

    async def usage(self, delta: dict[str, dict[str, int]]) -> None:
        for side, tokens in delta.items():
            for kind, count in tokens.items():
                self._totals[side][kind] += count
        used, made = (sum(tokens.values()) for tokens in self._totals.values())
        details = {"delta": delta, "total": self._totals}
        await self._emit(
            "usageEvent",
            details=details,
            totalInputTokens=used,
            totalOutputTokens=made,
            totalTokens=used + made,
        )


def _resample(pcm: bytes, rate: int, wanted: int) -> bytes:
    """By linear interpolation, which is enough for a parrot."""
    values, output = samples(pcm), array("h")
    for index in range((len(values) - 1) * wanted // rate):
        at, part = divmod(index * rate, wanted)
        output.append(values[at] + (values[at + 1] - values[at]) * part // wanted)
    return to_pcm(output)
