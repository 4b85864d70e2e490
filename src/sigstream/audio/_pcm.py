"""Raw sample formats, and conversion between them without any extra."""

import logging
import sys
from array import array
from functools import cache
from operator import add
from typing import TYPE_CHECKING, Any, NamedTuple

from ..errors import AudioError

if TYPE_CHECKING:
    from typing_extensions import Buffer as Buffer
else:
    Buffer = bytes | bytearray | memoryview  # collections.abc.Buffer needs Python 3.12

logger = logging.getLogger("sigstream.audio")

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
    if wanted == 1:
        values = samples(pcm)
        frames = zip(*(values[index::channels] for index in range(channels)), strict=True)
        return to_pcm(array("h", [total // channels for total in map(sum, frames)]))
    return join_channels(pcm, bytes(len(pcm)))


def join_channels(*channels: bytes | bytearray) -> bytes:
    joined = array("h", bytes(len(channels) * len(channels[0])))
    for index, channel in enumerate(channels):
        joined[index :: len(channels)] = array("h", channel)
    return joined.tobytes()


class PhaseWatch:
    """Notices stereo whose channels are each other's negative, as from a miswired microphone."""

    def __init__(self) -> None:
        self._found = False

    def cancels(self, stereo: bytes) -> bool:
        values = samples(stereo)
        step = 2 * (len(values) // 128 | 1)
        left, right = values[::step], values[1::step]
        level = sum(map(abs, left))
        if not self._found and (len(left) < 32 or level < 30 * len(left)):
            return False  # too little to tell by
        if 4 * sum(map(abs, map(add, left, right))) >= level:
            return False
        if not self._found:
            self._found = True
            logger.warning("The two channels cancel when mixed; using the first alone where they do")
        return True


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


def as_bytes(buffer: Any, channels: int = 1) -> bytes:
    """The bytes of a buffer. One that says what its samples are must hold 16-bit ones, in `channels`."""
    if type(buffer) is bytes:
        return buffer
    try:
        view = memoryview(buffer)
    except (TypeError, ValueError):
        cure = "; if it is base64, decode it first" if isinstance(buffer, str) else ""
        raise AudioError(
            f"Audio must be bytes or another buffer, not {type(buffer).__name__}{cure}"
        ) from None
    if view.itemsize == 1 or view.format[-1] in "sx":  # may be a view of any samples
        return view.tobytes()
    if view.format[-1] in "efdg":
        raise AudioError("The audio holds floats; scale them to 16-bit integers first")
    if view.format[-1] != "h":
        # Their type does not say how much of its range they use, or where their silence lies.
        kind = "unsigned integers" if view.format[-1] in "HILQN" else "values"
        raise AudioError(
            f"The audio holds {8 * view.itemsize}-bit {kind}; scale them to signed 16-bit integers first"
        )
    data = view.tobytes()
    if view.format[0] in ">!" or (view.format[0] != "<" and sys.byteorder == "big"):
        (values := array("h", data)).byteswap()
        data = values.tobytes()
    shape = [size for size in view.shape or () if size != 1]
    if len(shape) < 2 or not data or shape[1:] == [channels]:
        return data
    if shape[:-1] == [channels]:
        row = 2 * shape[1]
        return join_channels(*(data[at : at + row] for at in range(0, len(data), row)))
    raise AudioError(
        f"The audio has the shape {view.shape}, but the stream's channels are {channels}; "
        "pass one channel, or flatten it if its rows follow one another. Transcribe also takes channels=2"
    )


class Converter:
    """Turns chunks of any size into whole samples of the `output` format. Only a split sample waits."""

    __slots__ = ("_frame_size", "_phase", "_remixes", "_rest", "_tables", "output", "source")

    def __init__(self, source: AudioFormat, channels: int) -> None:
        self.output = AudioFormat(source.sample_rate, channels) if source.encoding in LINEAR else source
        self.source = source
        self._tables = _g711_tables(source.encoding) if source.encoding != self.output.encoding else None
        self._remixes = source.channels != self.output.channels
        self._frame_size = source.frame_size
        self._rest = b""
        self._phase = PhaseWatch()

    def convert(self, data: bytes) -> bytes:
        data, self._rest = self._rest + data, b""
        whole = len(data) - len(data) % self._frame_size
        converted, self._rest = self.convert_whole(data[:whole]), data[whole:]
        return converted

    def convert_whole(self, data: bytes) -> bytes:
        """It keeps nothing, and so gives nothing if a sample is split."""
        if self._rest or len(data) % self._frame_size:
            return b""
        if self._tables:
            codes, pcm = bytearray(data), bytearray(data + data)
            pcm[::2], pcm[1::2] = codes.translate(self._tables[0]), codes.translate(self._tables[1])
            data = bytes(pcm)
        if not self._remixes:
            return data
        if self.source.channels == 2 and self._phase.cancels(data):
            return split_channels(data, 2)[0]
        return remix(data, self.source.channels, self.output.channels)
