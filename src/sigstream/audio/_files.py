"""Telling what a file holds, by its content, and reading it in a form that a service takes."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from itertools import chain
from typing import NamedTuple

from ..errors import AudioError, ConfigurationError
from . import _compressed, _wav
from ._decode import decode
from ._input import Input, Recording
from ._pcm import LINEAR, AudioFormat, Converter

_CONTAINER = re.compile(
    rb"RIF[FX]|RF64|riff|fLaC|OggS|ID3[\x02-\x04]|FORM|caff|\.snd|#!AMR|FLV\x01|wvpk"
    rb"|\x1a\x45\xdf\xa3|\x30\x26\xb2\x75|....(ftyp|moov)",
    re.DOTALL,
)
# MPEG audio, AAC, AC-3 and transport streams have only a frame header, which samples can imitate.
_FRAMED = re.compile(
    rb"\0*(\xff[\xe2\xe3\xf1-\xf5\xf9-\xfd][\x10-\xef]|\x0b\x77)|\x47(.{187}\x47){8}", re.DOTALL
)
_TEXT = re.compile(rb"(\xef\xbb\xbf)?[\t\r\n -~]+")
_HEAD_SIZE = 4000


class Needs(NamedTuple):
    """What the caller stated about the audio, and what the service takes."""

    rates: Sequence[int]  # ascending
    sample_rate: int | None = None
    channels: int | None = None
    encoding: str = "pcm"
    stereo: bool = False  # keep two channels apart
    usual_rate: int | None = None  # of live PCM whose rate is not stated

    def raw_format(self, what: str) -> AudioFormat:
        """The format of audio that has no header."""
        rate = self.sample_rate or (8000 if self.encoding in ("mulaw", "alaw") else self.usual_rate)
        if rate is None:
            raise ConfigurationError(f"{what} has no header that gives its rate; state sample_rate")
        return AudioFormat(rate, self.channels or (2 if self.stereo else 1), self.encoding)

    def check(self, found: AudioFormat, name: str) -> None:
        if self.sample_rate not in (None, found.sample_rate):
            raise ConfigurationError(
                f"sample_rate is {self.sample_rate} but {name} is {found.sample_rate} Hz; leave it out"
            )
        if self.channels == 2 and found.channels != 2:
            raise ConfigurationError(f"Two channels were asked for, but {name} has {found.channels}")

    def output_for(self, found: AudioFormat) -> AudioFormat:
        rate = found.sample_rate
        if rate not in self.rates:
            rate = self.rates[0] if rate < self.rates[0] else 16_000
        return AudioFormat(rate, 2 if self.stereo and found.channels == 2 else 1)


def is_container(head: bytes) -> bool:
    return bool(_CONTAINER.match(head))


def _is_framed(head: bytes) -> bool:
    """Whether a frame header opens `head` and comes again twice, evenly spaced."""
    if not (match := _FRAMED.match(head)) or not match[1]:
        return bool(match)
    sync, start = match[1][:2], match.start(1)
    second = head.find(sync, start + 20)
    # Padding makes frames differ by a byte or two.
    return second > 0 and (
        sync in head[2 * second - start - 2 : 2 * second - start + 4]
        or sync[1] in (0xF1, 0xF9)
        or b"Xing" in head[:200]
    )


def read_recording(source: Input, needs: Needs, cleanup: ExitStack, *, named: bool) -> Recording:
    """Open `source`, and read far enough to know that it holds audio. `named` means it is a path."""
    head = source.read_exactly(_HEAD_SIZE)
    if not head:
        raise AudioError(f"{source.name} is empty")
    source.rewind()
    recording = _choose_reader(source, head, needs, cleanup, named)
    first = next(recording.blocks, None)
    if first is None:
        raise AudioError(f"{source.name} holds no audio{source.pipe_advice}")
    return Recording(recording.format, recording.duration, chain([first], recording.blocks))


def _choose_reader(source: Input, head: bytes, needs: Needs, cleanup: ExitStack, named: bool) -> Recording:
    if needs.encoding in ("flac", "ogg-opus"):
        source.commit()
        recording = (_compressed.read_flac if needs.encoding == "flac" else _compressed.read_ogg_opus)(source)
        needs.check(recording.format, source.name)
        return recording
    if not is_container(head) and not (needs.encoding == "pcm" and _is_framed(head)):
        text = _TEXT.fullmatch(head)
        if (needs.sample_rate or needs.encoding != "pcm") and not (named and text):
            source.commit()
            raw = needs.raw_format(source.name)
            return _uncompressed(source, raw, raw, None)
        if text:
            raise AudioError(f"{source.name} is text, not audio")
    if needs.encoding not in LINEAR:
        raise ConfigurationError(f"{source.name} is not raw {needs.encoding}; leave media_encoding out")

    cut = stale = False
    if head.startswith(b"RIFF") and head[8:12] == b"WAVE":
        header = _wav.read_header(source)
        if header.format:
            needs.check(header.format, source.name)
            output = needs.output_for(header.format)
            if output.sample_rate == header.format.sample_rate:
                source.commit()
                return _uncompressed(source, header.format, output, header.size)
        cut = source.size is not None and (header.size or 0) > source.size - source.tell()
        stale = source.seekable() and not cut and _wav.has_more_samples(source, header.size)
    elif head.startswith(b"OggS") and source.seekable():
        cut = _compressed.ogg_is_cut_off(source)
    source.rewind()
    source.commit()

    def choose(found: AudioFormat) -> AudioFormat:
        # Opus always decodes at 48 kHz, whatever rate it was recorded at.
        recorded = int.from_bytes(head[40:44], "little") if head[28:36] == b"OpusHead" else None
        if recorded and recorded == needs.sample_rate:
            found = AudioFormat(recorded, found.channels)
        needs.check(found, source.name)
        return needs.output_for(found)

    try:
        return decode(source, cleanup, choose, known_cut=cut, ignore_length=stale)
    except AudioError as error:
        if is_container(head):
            raise
        raise AudioError(f"{error}. If it is raw PCM, state its sample rate") from error


def _uncompressed(source: Input, found: AudioFormat, output: AudioFormat, size: int | None) -> Recording:
    byte_rate = found.byte_rate or 1000  # G.729's, the one other encoding that the service names
    converter = Converter(found, output.channels) if output != found else None

    def blocks() -> Iterator[tuple[bytes, float]]:
        for data in _wav.read_samples(source, size, min(byte_rate, 1 << 20)):
            yield converter.convert(data) if converter else data, len(data) / byte_rate

    held = None if source.size is None else source.size - source.tell()
    length = held if size is None or held is None else min(size, held)
    return Recording(output, length / byte_rate if length else None, blocks())
