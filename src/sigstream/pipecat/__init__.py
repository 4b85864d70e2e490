"""Transcribe and Polly for Pipecat. They need the `pipecat` extra."""

from typing import TYPE_CHECKING

from .._adapting import load as _load

__all__ = ["STTService", "TTSService"]

if TYPE_CHECKING:
    from ._stt import STTService
    from ._tts import TTSService
else:

    def __getattr__(name: str) -> object:
        return _load(__name__, {"STTService": "._stt", "TTSService": "._tts"}, name, "pipecat.services")
