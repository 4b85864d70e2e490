"""How far the service has got, so that a new stream neither repeats nor loses a final result."""

from collections import deque
from typing import Any

from ._results import Item, Speech, best_of

# A channel with no unfinished result is taken to be silent up to this far behind the other.
_CHANNEL_LAG = 15.0
_SAME_END = 0.15


class Progress:
    """Times are seconds in the caller's audio."""

    def __init__(self, channels: int) -> None:
        self._channels = channels
        self._final: dict[object, float] = {}  # the end of each channel's last final result
        self._unfinished: dict[object, float] = {}  # the start of its partial one
        self._delivered: dict[object, float] = {}  # `_final` as it stood at the last reconnect
        self._recent_ends: deque[float] = deque(maxlen=64)
        self._delivered_ends: list[float] = []
        self.finals = 0

    def settled(self) -> float:
        """No audio before this time needs sending again."""
        newest = max(self._final.values(), default=0.0)
        ends = [*self._final.values(), *[0.0] * (self._channels - len(self._final))]
        return min([max(min(ends), newest - _CHANNEL_LAG), *self._unfinished.values()])

    def speech_before(self, time: float) -> bool:
        """Whether speech that has no final result yet began before `time`."""
        return any(start < time for start in self._unfinished.values())

    def restart(self, origin: float) -> None:
        self._delivered = {channel: end for channel, end in self._final.items() if end > origin + 0.001}
        self._delivered_ends = list(self._recent_ends)
        self._unfinished.clear()  # the new stream reports them again, if they were speech

    def admit(self, result: Any) -> bool:
        """Note a result, and say whether it is news. Words that were already delivered are cut from it."""
        if not isinstance(result, Speech):
            return True
        channel = result.raw.get("ChannelId") or result.raw.get("ParticipantRole")
        horizon = self._delivered.get(channel, 0.0)
        if channel is None and self._channels > 1:
            # Speakers may overlap and cannot be told apart, so a repeat is known by where it ends.
            known = any(abs(result.end_time - end) < _SAME_END for end in self._delivered_ends)
        else:
            known = result.start_time < horizon and not _trim(result, horizon)
        if known:
            self._unfinished.pop(channel, None)
            return False
        final = self._final.get(channel, 0.0)
        if result.is_partial:
            self._unfinished[channel] = max(
                final, min(result.start_time, self._unfinished.get(channel, 1e99))
            )
        else:
            self._unfinished.pop(channel, None)
            self._final[channel] = max(final, result.end_time)
            self._recent_ends.append(result.end_time)
            self.finals += 1
        return True


def _middle(stretch: Speech | Item) -> float:
    return (stretch.start_time + stretch.end_time) / 2


def _trim(result: Speech, horizon: float) -> bool:
    """Keep the words after `horizon`, and say whether there are any."""
    items = result.items
    if not items:
        return _middle(result) > horizon
    new = (
        index for index, item in enumerate(items) if item.type != "punctuation" and _middle(item) > horizon
    )
    if (first := next(new, None)) is None:
        return False
    if first:
        kept, best = items[first:], best_of(result.raw)
        best["Items"] = [item.raw for item in kept]
        spaced = (item.content if item.type == "punctuation" else f" {item.content}" for item in kept)
        best["Transcript"] = "".join(spaced).strip()
        for key in result.raw.keys() & kept[0].raw.keys() & {"StartTime", "BeginOffsetMillis"}:
            result.raw[key] = kept[0].raw[key]
    return True
