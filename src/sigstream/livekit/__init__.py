"""Transcribe, Polly and Nova Sonic for LiveKit Agents. They need the `livekit` extra."""

from typing import TYPE_CHECKING

from .._adapting import load as _load

__all__ = ["STT", "TTS", "RealtimeModel"]

if TYPE_CHECKING:
    from ._realtime import RealtimeModel
    from ._stt import STT
    from ._tts import TTS
else:

    def __getattr__(name: str) -> object:
        homes = {"STT": "._stt", "TTS": "._tts", "RealtimeModel": "._realtime"}
        return _load(__name__, homes, name, "livekit.agents")
