"""Writing other people's text to a terminal."""

import logging
import shutil
import sys
import unicodedata

_ERASE_LINE = "\r\x1b[K"
# Joiners are part of how some languages are spelt. Other invisible characters can reorder a line.
_HARMLESS = "\u200c\u200d"


def printable(text: str) -> str:
    """`text` on one line, with control characters escaped."""
    return "".join(
        char
        if char in _HARMLESS or unicodedata.category(char) not in ("Cc", "Cf", "Cs", "Zl", "Zp")
        else char.encode("unicode_escape").decode()
        for char in text
    )


def complain(message: str) -> None:
    erase = _ERASE_LINE if sys.stderr.isatty() else ""
    print(f"{erase}sigstream: {printable(' '.join(message.split()))}", file=sys.stderr, flush=True)


class LogLines(logging.Handler):
    """Shows warnings as lines of their own."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)

    def emit(self, record: logging.LogRecord) -> None:
        complain(f"warning: {record.getMessage()}")


class Screen:
    """Lines that stay, above one that is rewritten in place. That one appears only on a terminal."""

    def __init__(self) -> None:
        self.live = sys.stdout.isatty()
        self._shown = False

    def print(self, text: str) -> None:
        self.clear()
        print(text, flush=True)

    def status(self, fixed: str, text: str) -> None:
        """Show `fixed` and as much of the end of `text` as fits."""
        if not self.live:
            return
        room, text = shutil.get_terminal_size().columns - len(fixed) - 1, printable(text)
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
