"""A sound card that plays only when a test turns it."""

import sys
from types import SimpleNamespace


class SoundCard:
    """Stands in for sounddevice."""

    PortAudioError = OSError

    def __init__(self, monkeypatch):
        monkeypatch.setitem(sys.modules, "sounddevice", self)

    def RawOutputStream(self, callback, blocksize, **_):
        self._callback, self._frames = callback, blocksize
        return SimpleNamespace(start=bool, close=bool, latency=0)

    def turn(self):
        """The next block that it plays."""
        self._callback(block := bytearray(2 * self._frames), self._frames, None, None)
        return bytes(block)
