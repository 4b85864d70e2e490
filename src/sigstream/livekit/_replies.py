"""From a conversation's events to those of a LiveKit realtime session."""

import asyncio
import time
from collections import deque
from typing import Any

from livekit.agents import llm, metrics
from livekit.agents.metrics.base import Metadata
from livekit.agents.utils import shortuuid

from ..bedrock import sonic
from ._generation import Generation

_REPLY_TIMEOUT = 10.0


class Replies:
    def __init__(self, session: llm.RealtimeSession[Any], rate: int) -> None:
        self._session, self._rate = session, rate
        self.chat = llm.ChatContext.empty()
        self.calls: dict[str, sonic.ToolCall] = {}  # that await their results
        self._wanted: deque[asyncio.Future[llm.GenerationCreatedEvent]] = deque()
        self._current: Generation | None = None
        self._user_speaking = self._replying = self._unwanted = False
        self._asked_at, self._usage = time.time(), sonic.Usage()

    def expect(self) -> asyncio.Future[llm.GenerationCreatedEvent]:
        """The next reply, for `generate_reply`."""
        self._wanted.append(future := asyncio.Future[llm.GenerationCreatedEvent]())
        self._asked_at = time.time()
        asyncio.get_running_loop().call_later(
            _REPLY_TIMEOUT, self._give_up, future, "Nova Sonic gave no reply"
        )
        return future

    def _give_up(self, future: asyncio.Future[llm.GenerationCreatedEvent], why: str) -> None:
        if future in self._wanted:
            self._wanted.remove(future)
            if not future.done():
                future.set_exception(llm.RealtimeError(why))

    def interrupt(self) -> None:
        """Nova cannot be told to stop, so the rest of its reply is dropped."""
        self._unwanted = self._replying
        self._finish(cancelled=True)

    def close(self, why: str) -> None:
        self._finish(cancelled=True)
        self._report(None, cancelled=False)
        for future in list(self._wanted):
            self._give_up(future, why)

    def take(self, event: sonic.Event) -> None:
        match event:
            case sonic.SpeechStart():
                self._mark_speech(True)
            case sonic.SpeechEnd():
                self._mark_speech(False)
            case sonic.UserText(text):
                self._mark_speech(False)
                item = self.chat.add_message(role="user", content=text)
                heard = llm.InputTranscriptionCompleted(item.id, text, is_final=True)
                self._session.emit("input_audio_transcription_completed", heard)
            case sonic.PlannedText() | sonic.Audio():
                if not self._replying:
                    self._replying = True
                    self._begin()
                if not self._unwanted:
                    (self._current or self._begin()).add(event)
            case sonic.ToolCall():
                self.calls[event.id] = event
                self._unwanted, unwanted = False, self._unwanted
                self.chat.items.append((self._current or self._begin(for_tool=True)).call(event))
                self._finish(cancelled=False)  # LiveKit returns a result only once the generation is over
                self._unwanted = unwanted
            case sonic.Interrupted():
                # Typed text interrupts too, and then the reply to it must not be cut.
                if not self._wanted:
                    self._mark_speech(True)
                self._end_reply(cancelled=True)
            case sonic.TurnEnd():
                self._end_reply(cancelled=False)
            case sonic.Usage():
                self._usage += event

    def _mark_speech(self, speaking: bool) -> None:
        if speaking == self._user_speaking:
            return
        self._user_speaking, self._asked_at = speaking, time.time()
        if speaking:
            self._session.emit("input_speech_started", llm.InputSpeechStartedEvent())
        else:
            self._session.emit(
                "input_speech_stopped", llm.InputSpeechStoppedEvent(user_transcription_enabled=False)
            )

    def _begin(self, for_tool: bool = False) -> Generation:
        self._mark_speech(False)
        generation = Generation(self._rate, self._asked_at)
        future = self._wanted.popleft() if self._wanted else None
        if future and future.cancelled() and not for_tool:
            self._unwanted = True
            return generation
        self._current = generation
        created = generation.created(user_initiated=bool(future and not future.done()))
        if future and not future.done():
            future.set_result(created)
        self._session.emit("generation_created", created)
        return generation

    def _end_reply(self, cancelled: bool) -> None:
        self._replying = self._unwanted = False
        self._finish(cancelled)

    def _finish(self, cancelled: bool) -> None:
        generation, self._current = self._current, None
        if generation:
            generation.close()
            if generation.text:
                self.chat.add_message(role="assistant", content=generation.text, id=generation.id)
            self._report(generation, cancelled)
            self._asked_at = time.time()

    def _report(self, generation: Generation | None, cancelled: bool) -> None:
        """Tokens that are counted after a reply has ended go with the next report."""
        usage, self._usage, now = self._usage, sonic.Usage(), time.time()
        if not generation and not usage.total_tokens:
            return
        model, kind = self._session.realtime_model, metrics.RealtimeModelMetrics
        output = usage.output_speech_tokens + usage.output_text_tokens
        duration = now - generation.asked_at if generation else 0.0
        report = kind(
            label=model.label,
            request_id=generation.id if generation else shortuuid("nova_"),
            timestamp=now - duration,
            duration=duration,
            ttft=generation.first_audio_at - generation.asked_at
            if generation and generation.first_audio_at
            else -1,
            cancelled=cancelled,
            input_tokens=usage.total_tokens - output,
            output_tokens=output,
            total_tokens=usage.total_tokens,
            tokens_per_second=output / duration if duration > 0 else 0.0,
            input_token_details=kind.InputTokenDetails(
                audio_tokens=usage.input_speech_tokens, text_tokens=usage.input_text_tokens
            ),
            output_token_details=kind.OutputTokenDetails(
                audio_tokens=usage.output_speech_tokens, text_tokens=usage.output_text_tokens
            ),
            metadata=Metadata(model_name=model.model, model_provider=model.provider),
        )
        self._session.emit("metrics_collected", report)
