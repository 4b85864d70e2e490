"""Sources and sinks of audio. The two devices need the `mic` extra."""

from ._devices import Microphone, Speaker
from ._devices import listening_to as listening_to
from ._echo import EchoCanceller as EchoCanceller
from ._feed import Destination as Destination
from ._feed import Feed as Feed
from ._feed import keep_alive_gap as keep_alive_gap
from ._files import read_recording as read_recording
from ._input import Input as Input
from ._joiner import Joiner as Joiner
from ._needs import Needs as Needs
from ._needs import encoding_named as encoding_named
from ._pcm import LINEAR as LINEAR
from ._pcm import AudioFormat as AudioFormat
from ._pcm import Buffer as Buffer
from ._pcm import Converter as Converter
from ._pcm import peak as peak
from ._pcm import samples as samples
from ._pcm import split_channels as split_channels
from ._pcm import to_pcm as to_pcm
from ._queue import AudioQueue
from ._resample import Resampler as Resampler
from ._source import AudioInput
from ._source import open_source as open_source

__all__ = ["AudioInput", "AudioQueue", "Microphone", "Speaker"]
