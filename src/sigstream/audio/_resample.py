"""Changing the rate of mono PCM as it comes, with PyAV."""

from .._extras import require


class Resampler:
    def __init__(self, rate: int, wanted: int, extra: str) -> None:
        self._rate, self._resampler = rate, None
        if rate != wanted:
            self._av = require("av", extra, f"Audio at {rate} Hz")
            self._resampler = self._av.AudioResampler("s16", "mono", wanted)

    def convert(self, pcm: bytes) -> bytes:
        if self._resampler is None or not pcm:
            return pcm
        frame = self._av.AudioFrame("s16", "mono", len(pcm) // 2)
        frame.sample_rate = self._rate
        memoryview(frame.planes[0])[: len(pcm)] = pcm
        return b"".join(bytes(out.planes[0])[: 2 * out.samples] for out in self._resampler.resample(frame))
