"""LiveKit's frames as mono PCM at one rate."""

from livekit import rtc

from ..audio import AudioFormat, Converter


class FrameConverter:
    def __init__(self, rate: int) -> None:
        self._rate, self._shape = rate, (rate, 1)
        self._mixer = Converter(AudioFormat(rate), 1)
        self._resampler: rtc.AudioResampler | None = None

    def convert(self, frame: rtc.AudioFrame) -> bytes:
        if (shape := (frame.sample_rate, frame.num_channels)) != self._shape:
            self._shape, self._mixer = shape, Converter(AudioFormat(*shape), 1)
            self._resampler = None if shape[0] == self._rate else rtc.AudioResampler(shape[0], self._rate)
        pcm = self._mixer.convert_whole(frame.data.tobytes())
        return _joined(self._resampler.push(bytearray(pcm))) if self._resampler and pcm else pcm

    def flush(self) -> bytes:
        return _joined(self._resampler.flush()) if self._resampler else b""


def _joined(frames: list[rtc.AudioFrame]) -> bytes:
    return b"".join(frame.data for frame in frames)
