"""What iterating over a conversation gives."""

from dataclasses import astuple, dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias


@dataclass(frozen=True, slots=True)
class UserText:
    """What the model heard."""

    text: str


@dataclass(frozen=True, slots=True)
class PlannedText:
    """What the model is about to say. An interruption may cut it short."""

    text: str


@dataclass(frozen=True, slots=True)
class AssistantText:
    """What the model did say. It can arrive after `TurnEnd`."""

    text: str


@dataclass(frozen=True, slots=True)
class Audio:
    """Mono 16-bit PCM at the output sample rate. It arrives faster than it plays."""

    pcm: bytes = field(repr=False)


@dataclass(frozen=True, slots=True)
class Interrupted:
    """The user spoke over the reply. Drop the audio that has not been played."""


@dataclass(frozen=True, slots=True)
class TurnEnd:
    """All of the reply's audio has arrived."""


@dataclass(frozen=True, slots=True)
class ToolCall:
    """The model called a tool. Only a `Tool` without a function needs an answer from the caller."""

    name: str
    arguments: dict[str, Any]
    id: str


@dataclass(frozen=True, slots=True)
class Usage:
    """Tokens: since the last such event, or in `Conversation.usage` since the start."""

    input_speech_tokens: int = 0
    input_text_tokens: int = 0
    output_speech_tokens: int = 0
    output_text_tokens: int = 0

    @property
    def total_tokens(self) -> int:
        return sum(astuple(self))

    def __add__(self, other: "Usage") -> "Usage":
        return Usage(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


@dataclass(frozen=True, slots=True)
class Unknown:
    """An event that has no type here, as the service sent it."""

    name: str
    body: Any


@dataclass(frozen=True, slots=True, eq=False)
class _SpeechMark(Unknown):
    """Programs that know these events as `Unknown` go on matching them."""

    time: float
    __match_args__ = ("time",)

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Unknown) and (other.name, other.body) == (self.name, self.body)
        return same and getattr(other, "time", self.time) == self.time


class SpeechStart(_SpeechMark):
    """The user began to speak, at `time` seconds into the caller's audio."""

    __slots__ = ()


class SpeechEnd(_SpeechMark):
    """The user stopped speaking, at `time` seconds into the caller's audio."""

    __slots__ = ()


Event: TypeAlias = (
    UserText
    | PlannedText
    | AssistantText
    | Audio
    | Interrupted
    | TurnEnd
    | ToolCall
    | Usage
    | SpeechStart
    | SpeechEnd
    | Unknown
)


class Turn(NamedTuple):
    """One side's words, in a transcript or a history."""

    role: Literal["user", "assistant"]
    text: str
