"""Raw sample formats, and conversion between them without any extra."""

import sys
from array import array
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from ..errors import AudioError

if TYPE_CHECKING:
    from typing_extensions import Buffer as Buffer
else:
    Buffer = bytes | bytearray | memoryview  # collections.abc.Buffer needs Python 3.12

_SAMPLE_WIDTHS = {"pcm": 2, "mulaw": 1, "alaw": 1, "g711-ulaw": 1, "g711-alaw": 1}
LINEAR = ("pcm", "mulaw", "alaw")  # what a `Converter` turns into PCM


class AudioFormat(NamedTuple):
    sample_rate: int
    channels: int = 1
    encoding: str = "pcm"

    @property
    def frame_size(self) -> int:
        """Bytes that must stay together: one sample of every channel."""
        return _SAMPLE_WIDTHS[self.encoding] * self.channels if self.encoding in _SAMPLE_WIDTHS else 1

    @property
    def byte_rate(self) -> int | None:
        """Bytes per second, unless the audio is compressed."""
        return self.frame_size * self.sample_rate if self.encoding in _SAMPLE_WIDTHS else None


def samples(pcm: bytes | bytearray) -> "array[int]":
    values = array("h", pcm)
    if sys.byteorder == "big":
        values.byteswap()
    return values


def peak(pcm: bytes | bytearray, every: int = 1) -> int:
    """The loudest sample, or the loudest of every few."""
    values = samples(pcm)[::every]
    return max(max(values, default=0), -min(values, default=0))


def to_pcm(values: "array[int]") -> bytes:
    if sys.byteorder == "big":
        values.byteswap()
    return values.tobytes()


def remix(pcm: bytes, channels: int, wanted: int) -> bytes:
    """Mix down to one channel, or put mono on the first of two."""
    if channels == wanted:
        return pcm
    values = samples(pcm)
    if wanted == 1:
        frames = zip(*(values[index::channels] for index in range(channels)), strict=True)
        return to_pcm(array("h", [total // channels for total in map(sum, frames)]))
    stereo = array("h", bytes(2 * len(pcm)))
    stereo[::2] = values
    return to_pcm(stereo)


def split_channels(pcm: bytes, channels: int) -> list[bytes]:
    return [to_pcm(samples(pcm)[channel::channels]) for channel in range(channels)]


def _mulaw(code: int) -> int:
    code ^= 0xFF
    size = (((code & 0x0F) << 3) + 0x84 << (code >> 4 & 7)) - 0x84
    return -size if code & 0x80 else size


def _alaw(code: int) -> int:
    code ^= 0x55
    exponent, size = code >> 4 & 7, ((code & 0x0F) << 4) + 8
    size = size + 0x100 << exponent - 1 if exponent else size
    return size if code & 0x80 else -size


@cache
def _g711_tables(encoding: str) -> tuple[bytes, bytes]:
    pcm = to_pcm(array("h", map(_mulaw if encoding == "mulaw" else _alaw, range(256))))
    return pcm[::2], pcm[1::2]


def _expand_g711(data: bytes, encoding: str) -> bytes:
    low, high = _g711_tables(encoding)
    pcm = bytearray(2 * len(data))
    pcm[::2], pcm[1::2] = data.translate(low), data.translate(high)
    return bytes(pcm)


def as_bytes(buffer: Buffer) -> bytes:
    if type(buffer) is bytes:
        return buffer
    try:
        view = memoryview(buffer)
    except TypeError:
        raise AudioError(f"Audio must be bytes or another buffer, not {type(buffer).__name__}") from None
    if view.format[-1] in "efd":
        raise AudioError("The audio holds floats; scale them to 16-bit integers first")
    return view.tobytes()


class Converter:
    """Turns chunks of any size into whole samples of the `output` format. Only a split sample waits."""

    __slots__ = ("_frame_size", "_rest", "_same", "_source", "output")

    def __init__(self, source: AudioFormat, channels: int) -> None:
        self.output = AudioFormat(source.sample_rate, channels) if source.encoding in LINEAR else source
        self._source = source
        self._same = source == self.output
        self._frame_size = source.frame_size
        self._rest = b""

    def convert(self, buffer: Buffer) -> bytes:
        data = buffer if type(buffer) is bytes else as_bytes(buffer)
        if self._rest or len(data) % self._frame_size:
            data = self._rest + data
            whole = len(data) - len(data) % self._frame_size
            data, self._rest = data[:whole], data[whole:]
        if self._same:
            return data
        if self._source.encoding != "pcm":
            data = _expand_g711(data, self._source.encoding)
        return remix(data, self._source.channels, self.output.channels)
