"""Sound devices. Both need the `mic` extra."""

from ._devices import Microphone, Speaker
from ._source import AudioInput

__all__ = ["AudioInput", "Microphone", "Speaker"]
