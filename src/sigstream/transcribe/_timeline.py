"""From a stream's own times back to times in the caller's audio."""

from bisect import bisect_right
from typing import Any

from ._results import TIME_KEYS


class Timeline:
    """A stream may start part-way into the audio, skip pauses, and hold silence that the caller never sent.

    Positions are in bytes.
    """

    __slots__ = ("_byte_rate", "_in_audio", "_in_stream", "position", "shifted")

    def __init__(self, byte_rate: int, origin: int = 0) -> None:
        self._byte_rate = byte_rate
        self.position = origin  # in the caller's audio; the sender moves it on
        self.shifted = bool(origin)  # whether results need `correct`
        self._in_stream, self._in_audio = [0], [origin]  # where each unbroken stretch starts

    @property
    def stream_seconds(self) -> float:
        return (self._in_stream[-1] + self.position - self._in_audio[-1]) / self._byte_rate

    def jump(self, *, silence: int = 0, skipped: int = 0) -> None:
        stretch = self.position - self._in_audio[-1]
        in_stream = self._in_stream[-1] + stretch + silence
        if not stretch and len(self._in_stream) > 1:
            del self._in_stream[-1], self._in_audio[-1]
        self.position, self.shifted = self.position + skipped, True
        self._in_stream.append(in_stream)
        self._in_audio.append(self.position)

    def audio_time(self, stream_time: float) -> float:
        """A time inside added silence is where that began."""
        at = max(0.0, stream_time * self._byte_rate)
        following = bisect_right(self._in_stream, at)
        position = self._in_audio[following - 1] + at - self._in_stream[following - 1]
        return min([position, *self._in_audio[following : following + 1]]) / self._byte_rate

    def correct(self, results: list[Any]) -> None:
        for result in results:
            self._correct(result.raw)

    def _correct(self, value: object) -> None:
        if isinstance(value, dict):
            for start, end, units in TIME_KEYS:
                for key in (start, end):
                    if isinstance(time := value.get(key), int | float):
                        value[key] = round(self.audio_time(time / units) * units, 6 if units == 1 else None)
            value = list(value.values())
        if isinstance(value, list):
            for inner in value:
                if isinstance(inner, dict | list):
                    self._correct(inner)
