"""Writing other people's text to a terminal."""

import argparse
import logging
import shutil
import sys
import unicodedata

from ..errors import SigStreamError

_ERASE_LINE = "\r\x1b[K"
_CONTROLS = ("Cc", "Cs", "Zl", "Zp")
_JOINERS_AND_MARKS = "\u200c\u200d\u200e\u200f\u061c"
_OVERRIDES = "\u202d\u202e"  # no language needs them, and they make text read as other text
_LONGEST_WHOLE, _SHORTENED, _SHORTENED_WORD = 480, 340, 80


def _escape(char: str) -> str:
    return char.encode("unicode_escape").decode()


def printable(text: str) -> str:
    """`text` on one line, with control characters and most invisible ones escaped."""
    return "".join(
        _escape(char)
        if unicodedata.category(char) in (*_CONTROLS, "Cf") and char not in _JOINERS_AND_MARKS
        else char
        for char in text
    )


def prose(text: str) -> str:
    """Like `printable`, for a transcript: invisible characters are part of how languages are written."""
    return "".join(
        _escape(char) if unicodedata.category(char) in _CONTROLS or char in _OVERRIDES else char
        for char in text
    )


def _ends(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length // 2]}[...]{text[5 - length // 2 :]}"


def brief(message: str) -> str:
    """`message`, printable and of bounded length. Its ends stay, since the cause and the cure are there."""
    text = printable(_ends(message, 20 * _LONGEST_WHOLE))
    if len(text) <= _LONGEST_WHOLE:
        return text
    return _ends(" ".join(_ends(word, _SHORTENED_WORD) for word in text.split(" ")), _SHORTENED)


def describe(error: Exception) -> str:
    if isinstance(error, SigStreamError | OSError | argparse.ArgumentError):
        return str(error)
    if isinstance(error, ExceptionGroup):
        return describe(error.exceptions[0])
    return f"{type(error).__name__}: {error}"


def complain(message: str) -> None:
    erase = _ERASE_LINE if sys.stderr.isatty() else ""
    print(f"{erase}sigstream: {brief(' '.join(message.split()))}", file=sys.stderr, flush=True)


class LogLines(logging.Handler):
    """Shows warnings as lines of their own."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)

    def emit(self, record: logging.LogRecord) -> None:
        complain(f"warning: {record.getMessage()}")


class Screen:
    """A last line that is rewritten in place. It appears only on a terminal."""

    def __init__(self) -> None:
        self.live = sys.stdout.isatty()
        self._shown = False

    def status(self, fixed: str, text: str) -> None:
        """Show `fixed` and as much of the end of `text` as fits."""
        if not self.live:
            return
        room, text = shutil.get_terminal_size().columns - len(fixed) - 1, prose(text)
        start = len(text)
        while (
            start
            and (room := room - (2 if unicodedata.east_asian_width(text[start - 1]) in "WF" else 1)) >= 0
        ):
            start -= 1
        print(f"{_ERASE_LINE}{fixed}{text[start:]}", end="", flush=True)
        self._shown = True

    def clear(self) -> None:
        if self._shown:
            print(_ERASE_LINE, end="", flush=True)
            self._shown = False
