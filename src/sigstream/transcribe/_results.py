"""Typed views of the service's JSON. A field is read, and a word built, only when it is asked for.

The service may leave out any field. Text then reads as "", a list as [], a time as 0.0, and the
rest as None. `raw` is the JSON itself, and so holds fields that AWS adds later.
"""

from collections.abc import Callable
from typing import Any, ClassVar, Generic, Self, TypeAlias, TypeVar, overload

Json: TypeAlias = dict[str, Any]
T = TypeVar("T")
V = TypeVar("V", bound="View")

# Each operation has its own names for a start and an end: (start, end, units per second).
TIME_KEYS = (
    ("StartTime", "EndTime", 1),
    ("BeginOffsetMillis", "EndOffsetMillis", 1000),
    ("BeginAudioTime", "EndAudioTime", 1),
)


class _Field(Generic[T]):
    def __init__(self, key: str, convert: Callable[[Any], T]) -> None:
        self._key, self._convert = key, convert

    @overload
    def __get__(self, view: None, owner: type) -> Self: ...

    @overload
    def __get__(self, view: "View", owner: type) -> T: ...

    def __get__(self, view: "View | None", owner: type) -> Self | T:
        return self if view is None else self._convert(view.raw.get(self._key))


def _text(key: str) -> _Field[str]:
    return _Field(key, lambda value: value or "")


def _optional(key: str, kind: type[T]) -> _Field[T | None]:
    return _Field(key, lambda value: value)


def _views(key: str, kind: type[V]) -> _Field[list[V]]:
    return _Field(key, lambda values: [kind(value) for value in values or ()])


class View:
    __slots__ = ("raw",)
    _shown: ClassVar[tuple[str, ...]]

    def __init__(self, raw: Json) -> None:
        self.raw = raw

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and isinstance(other, View) and other.raw == self.raw

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in self._shown)})"
        )


class TimeRange(View):
    """A stretch of the caller's audio. Times are in seconds for every operation."""

    __slots__ = ()
    _shown: ClassVar[tuple[str, ...]] = ("start_time", "end_time")

    @property
    def start_time(self) -> float:
        return self._time(0)

    @property
    def end_time(self) -> float:
        return self._time(1)

    def _time(self, side: int) -> float:
        for keys in TIME_KEYS:
            if value := self.raw.get(keys[1] if side else keys[0]):
                return float(value / keys[2])
        return 0.0


class Item(TimeRange):
    """A word (`type` is "pronunciation") or a mark ("punctuation")."""

    __slots__ = ()
    _shown = ("content", "start_time", "end_time")
    content = _text("Content")
    type = _optional("Type", str)
    confidence = _optional("Confidence", float)
    speaker = _optional("Speaker", str)
    stable = _optional("Stable", bool)
    vocabulary_filter_match = _optional("VocabularyFilterMatch", bool)


class Entity(TimeRange):
    """Personal or health information that the service found."""

    __slots__ = ()
    _shown = ("category", "type", "start_time", "end_time")
    content = _text("Content")
    category = _optional("Category", str)
    type = _optional("Type", str)
    confidence = _optional("Confidence", float)


class LanguageScore(View):
    __slots__ = ()
    _shown = ("language_code", "score")
    language_code = _optional("LanguageCode", str)
    score = _optional("Score", float)


class Alternative(View):
    __slots__ = ()
    _shown = ("transcript",)
    transcript = _text("Transcript")
    items = _views("Items", Item)
    entities = _views("Entities", Entity)


def best_of(raw: Json) -> Json:
    """Where a result has its words: in its first alternative, or in itself."""
    alternatives = raw.get("Alternatives")
    return alternatives[0] if alternatives else raw


class Speech(TimeRange):
    """What results of all operations have in common. Partial ones are replaced by later ones."""

    __slots__ = ()
    _shown = ("text", "start_time", "end_time", "is_partial")
    _text_key: ClassVar[str] = "Transcript"
    is_partial = _Field("IsPartial", bool)

    @property
    def text(self) -> str:
        alternatives = self.raw.get("Alternatives")  # as `best_of` does; this is read for every result
        return (alternatives[0] if alternatives else self.raw).get(self._text_key) or ""

    @property
    def items(self) -> list[Item]:
        """Words and punctuation."""
        return [Item(item) for item in best_of(self.raw).get("Items") or ()]

    @property
    def words(self) -> list[Item]:
        return [item for item in self.items if item.type != "punctuation"]


class Result(Speech):
    """A Standard or Medical result. `text`, `items`, `words` and `entities` are the first alternative's."""

    __slots__ = ()
    result_id = _text("ResultId")
    alternatives = _views("Alternatives", Alternative)
    channel_id = _optional("ChannelId", str)
    language_code = _optional("LanguageCode", str)
    language_identification = _views("LanguageIdentification", LanguageScore)

    @property
    def entities(self) -> list[Entity]:
        return Alternative(best_of(self.raw)).entities


class Issue(View):
    """The reason for a call, as character offsets into the utterance's text."""

    __slots__ = ()
    _shown = ("begin", "end")
    begin: _Field[int | None] = _Field("CharacterOffsets", lambda offsets: (offsets or {}).get("Begin"))
    end: _Field[int | None] = _Field("CharacterOffsets", lambda offsets: (offsets or {}).get("End"))


class Utterance(Speech):
    """A Call Analytics result."""

    __slots__ = ()
    utterance_id = _text("UtteranceId")
    participant_role = _optional("ParticipantRole", str)
    sentiment = _optional("Sentiment", str)
    entities = _views("Entities", Entity)
    issues_detected = _views("IssuesDetected", Issue)
    language_code = _optional("LanguageCode", str)
    language_identification = _views("LanguageIdentification", LanguageScore)


def _matched_details(details: Json | None) -> dict[str, list[TimeRange]]:
    return {
        name: [TimeRange(stretch) for stretch in points.get("TimestampRanges") or ()]
        for name, points in (details or {}).items()
    }


class Categories(View):
    """The Call Analytics categories that a call has matched, and where."""

    __slots__ = ()
    _shown = ("matched_categories",)
    matched_categories: _Field[list[str]] = _Field("MatchedCategories", lambda names: list(names or ()))
    matched_details = _Field("MatchedDetails", _matched_details)


class Segment(Speech):
    """A HealthScribe result."""

    __slots__ = ()
    _text_key = "Content"
    segment_id = _text("SegmentId")
    channel_id = _optional("ChannelId", str)
