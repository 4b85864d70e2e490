"""One reply of Nova Sonic's, in the form that LiveKit reads."""

import asyncio
import json
import time
from typing import Literal

from livekit import rtc
from livekit.agents import llm
from livekit.agents.utils import aio, shortuuid

from ..bedrock import sonic


class Generation:
    def __init__(self, rate: int, asked_at: float) -> None:
        self.id, self.asked_at, self._rate = shortuuid("nova_"), asked_at, rate
        self.first_audio_at: float | None = None
        self.text = ""
        self._messages, self._calls = aio.Chan[llm.MessageGeneration](), aio.Chan[llm.FunctionCall]()
        self._text, self._audio = aio.Chan[str](), aio.Chan[rtc.AudioFrame]()
        self._has_message = False

    def created(self, user_initiated: bool) -> llm.GenerationCreatedEvent:
        return llm.GenerationCreatedEvent(self._messages, self._calls, user_initiated, self.id)

    def add(self, event: sonic.PlannedText | sonic.Audio) -> None:
        if not self._has_message:
            self._has_message = True
            modalities = asyncio.Future[list[Literal["text", "audio"]]]()
            modalities.set_result(["audio", "text"])
            self._messages.send_nowait(llm.MessageGeneration(self.id, self._text, self._audio, modalities))
        if isinstance(event, sonic.PlannedText):
            text = f"{' ' * bool(self.text)}{event.text.strip()}"
            self.text += text
            self._text.send_nowait(text)
        elif count := len(event.pcm) // 2:
            self.first_audio_at = self.first_audio_at or time.time()
            self._audio.send_nowait(rtc.AudioFrame(event.pcm[: 2 * count], self._rate, 1, count))

    def call(self, call: sonic.ToolCall) -> llm.FunctionCall:
        item = llm.FunctionCall(call_id=call.id, name=call.name, arguments=json.dumps(call.arguments))
        self._calls.send_nowait(item)
        return item

    def close(self) -> None:
        for channel in (self._text, self._audio, self._messages, self._calls):
            channel.close()
