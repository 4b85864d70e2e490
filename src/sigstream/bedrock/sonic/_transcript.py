"""What has been said, in the order in which it was spoken.

A reply takes its place when it begins. Its final text is paced to playback, so it comes seconds later,
after the user's next words, or never; until then the planned text stands in.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import groupby, pairwise, takewhile
from typing import Literal

from ._events import Turn


@dataclass(slots=True, eq=False)
class Entry:
    role: Literal["user", "assistant"]
    said: list[str]
    planned: list[str] = field(default_factory=list)
    resent: bool = False  # the next session gets it as input, and so not as history

    @property
    def text(self) -> str:
        return " ".join(filter(None, map(str.strip, self.said + self.planned)))


class Transcript:
    def __init__(self, history: Iterable[Turn]) -> None:
        self._entries = [Entry(role, [text]) for role, text in history]
        self._reply: Entry | None = None
        self._unconfirmed: list[Entry] = []
        self._interrupted = False

    def turns(self, *, as_history: bool = False) -> list[Turn]:
        """The roles strictly alternate."""
        spoken = (each for each in self._entries if not (as_history and each.resent) and each.text)
        by_role = groupby(spoken, lambda each: each.role)
        return [Turn(role, " ".join(each.text for each in entries)) for role, entries in by_role]

    @property
    def awaits_final_text(self) -> bool:
        return bool(self._unconfirmed)

    def open_question(self) -> tuple[Entry, ...]:
        """The user's entries that no reply follows."""
        spoken = (each for each in reversed(self._entries) if each.text)
        return tuple(takewhile(lambda each: each.role == "user", spoken))[::-1]

    def add_user(self, text: str) -> Entry:
        self._entries.append(entry := Entry("user", [text]))
        return entry

    def begin_reply(self) -> Entry:
        self._reply, self._interrupted = Entry("assistant", []), False
        self._entries.append(self._reply)
        return self._reply

    def plan(self, text: str) -> None:
        reply = self._reply or self.begin_reply()
        reply.planned.append(text)
        if reply not in self._unconfirmed:
            self._unconfirmed.append(reply)

    def interrupt(self) -> None:
        """What was still planned was not said. Final text for the part that was may follow."""
        self._interrupted = True
        if self._reply in self._unconfirmed:
            self._unconfirmed.pop().planned.clear()

    def confirm(self, text: str) -> list[str]:
        """Take final text. Returns it, after any planned text that it shows to have been said too."""
        planned = [piece for reply in self._unconfirmed for piece in reply.planned]
        if self._interrupted or not planned:
            passed = self.confirm_planned()
            current = self._interrupted or self._entries[-1:] == [self._reply]
            (self._reply if current and self._reply else self.begin_reply()).said.append(text)
            return [*passed, text]
        passed = self.confirm_planned(max(range(len(planned)), key=lambda at: _likeness(planned[at], text)))
        reply, rest = self._unconfirmed[0], text.strip()
        reply.said.append(text)
        # Final text may join planned sentences, split one, or reword it.
        while True:
            piece = reply.planned.pop(0).strip()
            if rest and piece.startswith(rest) and any(map(str.isalnum, piece[len(rest) :])):
                reply.planned.insert(0, piece[len(rest) :].strip())
                break
            rest = rest[len(piece) :].strip() if rest.startswith(piece) else ""
            if not (rest and reply.planned):
                break
        if not reply.planned:
            del self._unconfirmed[0]
        return [*passed, text]

    def confirm_planned(self, count: int | None = None) -> list[str]:
        """Count the oldest pieces of planned text as said, or all of them, and return them."""
        passed: list[str] = []
        while self._unconfirmed and len(passed) != count:
            reply = self._unconfirmed[0]
            passed.append(reply.planned.pop(0))
            reply.said.append(passed[-1])
            if not reply.planned:
                del self._unconfirmed[0]
        return passed


def _likeness(one: str, other: str) -> float:
    """By pairs of letters, since not every language has spaces. 1 if either holds the other."""
    ours, theirs = set(pairwise(one.casefold())), set(pairwise(other.casefold()))
    return len(ours & theirs) / max(1, min(len(ours), len(theirs)))
