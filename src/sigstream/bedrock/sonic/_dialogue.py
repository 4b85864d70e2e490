"""The state of a conversation that outlives each of its sessions. No I/O."""

from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, TypeAlias

from ..._tasks import Wakeup
from ...audio import samples
from ._events import AssistantText, Event, PlannedText, ToolCall, Turn, TurnEnd, Unknown, Usage, UserText

# Audio that the model has not turned into text is kept this long, for the next session to hear.
_MAX_UNHEARD_SECONDS = 30
# Speech that begins just before a reply ends may not have been noticed yet.
_ONSET_SECONDS = 1
_RECOGNITION_LAG = 3
_SILENT_PEAK = 64


class Typed(NamedTuple):
    text: str


class ToolResult(NamedTuple):
    call: ToolCall
    content: str

    def as_text(self) -> str:
        """For a session that never made the call, and would refuse its id."""
        return f"The tool {self.call.name}, which you called earlier, returned: {self.content}"


class Raw(NamedTuple):
    events: Mapping[str, Mapping[str, Any]]


Outgoing: TypeAlias = bytes | Typed | ToolResult | Raw


class Dialogue:
    def __init__(self, history: Iterable[Turn], byte_rate: int) -> None:
        self._byte_rate = byte_rate
        self.transcript: list[Turn] = []
        for role, text in history:
            self.record(Turn(role, text))
        self.usage = Usage()
        self.outbox: deque[Outgoing] = deque()
        self.outbox_changed = Wakeup()
        self.closing = False
        self.pending_calls: dict[str, ToolCall] = {}
        self._unheard: deque[bytes] = deque()
        self._unheard_size = self._session_size = 0
        self._speech_end: int | None = None  # in this session's audio, where the service has said
        self._question_open = False
        self._unanswered_results: list[ToolResult] = []

    @property
    def awaits_reply(self) -> bool:
        return bool(self._question_open or self._unanswered_results or self.pending_calls)

    def record(self, turn: Turn) -> None:
        """Add to the transcript, in which the roles strictly alternate."""
        if text := turn.text.strip():
            if self.transcript and self.transcript[-1].role == turn.role:
                text = f"{self.transcript.pop().text} {text}"
            self.transcript.append(Turn(turn.role, text))

    def post(self, item: Outgoing) -> None:
        self.outbox.append(item)
        self.outbox_changed.notify()

    def take(self) -> Outgoing:
        """The next item to send. It is noted first, so it survives a session that fails in the sending."""
        item = self.outbox.popleft()
        if isinstance(item, bytes):
            self._unheard.append(item)
            self._unheard_size += len(item)
            self._session_size += len(item)
            self._keep_unheard(_MAX_UNHEARD_SECONDS)
        elif isinstance(item, Typed):
            self.record(Turn("user", item.text))
            self._question_open = True
        elif isinstance(item, ToolResult):
            self._unanswered_results.append(item)
        self.outbox_changed.notify()
        return item

    def reply_began(self) -> None:
        """Only a new reply answers a question. The rest of an earlier one may still be arriving."""
        self._question_open = False
        self._unanswered_results.clear()

    def note(self, event: Event) -> None:
        match event:
            case ToolCall():
                self._question_open = False
            case PlannedText():  # the model may work a result into the reply that it is giving
                self._unanswered_results.clear()
            case Unknown("userSpeechEnd", {"inputAudioOffsetMs": int(millis)}):
                self._speech_end = millis * self._byte_rate // 1000
            case UserText(text):
                self.record(Turn("user", text))
                self._question_open = bool(text.strip())
                self._forget_heard()
            case AssistantText(text):
                self.record(Turn("assistant", text))
            case Usage():
                self.usage += event
            case TurnEnd():
                self._keep_unheard(_ONSET_SECONDS)

    def hand_over(self) -> None:
        """Queue again what the last session took and did not act on."""
        while self._unheard and _peak(self._unheard[0]) < _SILENT_PEAK:
            self._unheard.popleft()
        again: list[Outgoing] = [*self._unanswered_results, *self._unheard]
        if self._question_open and self.transcript and self.transcript[-1].role == "user":
            again.insert(0, Typed(self.transcript.pop().text))  # as history it would get no reply
        self.outbox.extendleft(reversed(again))
        self._unheard.clear()
        self._unanswered_results.clear()
        self._unheard_size = self._session_size = 0
        self._question_open, self._speech_end = False, None

    def _forget_heard(self) -> None:
        """A transcript lags behind the audio, so the user may already be saying the next thing."""
        if self._speech_end is not None:
            return self._keep_unheard(max(0, self._session_size - self._speech_end) / self._byte_rate)
        # What was transcribed ended in a pause, so whatever follows the latest pause is new.
        self._keep_unheard(_RECOGNITION_LAG)
        peaks = [_peak(chunk) for chunk in self._unheard]
        quiet = max(_SILENT_PEAK, max(peaks, default=0) // 8)
        pause = max((index for index, peak in enumerate(peaks) if peak < quiet), default=len(peaks))
        return self._keep_unheard(sum(map(len, list(self._unheard)[pause:])) / self._byte_rate)

    def _keep_unheard(self, seconds: float) -> None:
        while self._unheard_size > round(seconds * self._byte_rate):
            self._unheard_size -= len(self._unheard.popleft())


def _peak(pcm: bytes) -> int:
    values = samples(pcm)
    return max(max(values), -min(values))
