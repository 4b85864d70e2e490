"""From a stream's own times back to times in the caller's audio."""

from bisect import bisect_left
from typing import Any

from ._results import TIME_KEYS


class Timeline:
    """A stream may start part-way into the audio, and may hold silence that the caller never sent."""

    __slots__ = ("_byte_rate", "_gap_ends", "_gaps", "_origin", "_silence", "audio_bytes")

    def __init__(self, byte_rate: int, origin: int = 0) -> None:
        self._byte_rate = byte_rate
        self._origin = origin
        self.audio_bytes = 0  # of the caller's audio, on this stream
        self._silence = 0
        self._gap_ends: list[int] = []  # in the stream
        self._gaps: list[int] = []  # in the caller's audio

    def add_silence(self, size: int) -> None:
        self._silence += size
        if self._gaps and self._gaps[-1] == self.audio_bytes:
            self._gap_ends[-1] += size
        else:
            self._gaps.append(self.audio_bytes)
            self._gap_ends.append(self.audio_bytes + self._silence)

    def correct(self, results: list[Any]) -> None:
        if self._origin or self._gaps:
            for result in results:
                self._correct(result.raw)

    def _correct(self, value: object) -> None:
        if isinstance(value, dict):
            for start, end, units in TIME_KEYS:
                for key in (start, end):
                    if isinstance(time := value.get(key), int | float):
                        value[key] = round(self._seconds(time / units) * units, 6 if units == 1 else None)
            value = list(value.values())
        if isinstance(value, list):
            for inner in value:
                self._correct(inner)

    def _seconds(self, time: float) -> float:
        position = time * self._byte_rate
        passed = bisect_left(self._gap_ends, position)
        if passed:
            position -= self._gap_ends[passed - 1] - self._gaps[passed - 1]
        if passed < len(self._gaps):
            position = min(position, self._gaps[passed])  # a time inside silence is where that began
        return (self._origin + position) / self._byte_rate
