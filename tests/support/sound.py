"""Audio for tests, and a recognizer whose answers are known exactly."""

import io
import math
import struct
import wave
from array import array
from functools import cache
from itertools import groupby

import av

from sigstream.emulator import Hypothesis, Word
from tests.support.streams import ROOT

SPEECH = ROOT / "examples" / "speech.wav"
SPOKEN = "the weather is fine today so we will walk to the station"


@cache
def tone(seconds, rate=16_000, hertz=440):
    return array(
        "h", (int(12_000 * math.sin(math.tau * hertz * n / rate)) for n in range(int(seconds * rate)))
    ).tobytes()


def level(value, seconds, rate=16_000):
    return struct.pack("<h", value) * round(seconds * rate)


def interleave(*channels):
    return b"".join(
        struct.pack(f"<{len(channels)}h", *frame)
        for frame in zip(*(array("h", c) for c in channels), strict=True)
    )


def wav(pcm, rate=16_000, channels=1, width=2):
    file = io.BytesIO()
    with wave.open(file, "wb") as writer:
        writer.setparams((channels, width, rate, 0, "NONE", ""))
        writer.writeframes(pcm)
    return file.getvalue()


def pitch(pcm, rate):
    """The frequency of a tone, from its upward zero crossings, leaving out the ends."""
    values = array("h", pcm)[rate // 4 : -rate // 4]
    return sum(a < 0 <= b for a, b in zip(values, values[1:], strict=False)) * rate / len(values)  # noqa: RUF007


class Levels:
    """Hears a run of equal samples as the word `w<value>`, final when the run ends. Zeros are silence."""

    def __init__(self, sample_rate):
        self._rate, self._at, self._start, self._value = sample_rate, 0, 0, 0

    def _word(self, partial=False):
        word = Word(f"w{self._value}", self._start / self._rate, self._at / self._rate)
        return [Hypothesis([word], partial)] if self._value else []

    def feed(self, pcm):
        values, found = array("h", pcm), []
        uniform = pcm == pcm[:2] * len(values)
        runs = (
            [(values[0], len(values))]
            if uniform and pcm
            else [(v, len(list(run))) for v, run in groupby(values)]
        )
        for value, count in runs:
            if value != self._value:
                found += self._word()
                self._start, self._value = self._at, value
            self._at += count
        return found + self._word(partial=True)

    def finish(self):
        return self._word()


def encode(pcm, container, codec, rate=16_000, channels=1, video=False):
    """A file as FFmpeg's own encoders write it."""
    file, layout = io.BytesIO(), {1: "mono", 2: "stereo", 6: "5.1"}[channels]
    with av.open(file, "w", format=container) as output:
        if video:
            picture = output.add_stream("mpeg4", rate=1, width=16, height=16)
        track = output.add_stream(codec, rate=rate, layout=layout)
        if video:
            output.mux([*picture.encode(av.VideoFrame(16, 16, "yuv420p")), *picture.encode(None)])
        frame = av.AudioFrame("s16", layout, len(pcm) // (2 * channels))
        frame.sample_rate, frame.pts = rate, 0
        memoryview(frame.planes[0])[: len(pcm)] = pcm
        output.mux([*track.encode(frame), *track.encode(None)])
    return file.getvalue()


def recording(container, codec, *tracks, options=None, rate=16_000):
    """A file with mono tracks, each a list of (start in seconds, samples)."""
    file = io.BytesIO()
    with av.open(file, "w", format=container, options=options) as output:
        streams = [output.add_stream(codec, rate=rate, layout="mono") for _ in tracks]
        packets = []
        for stream, parts in zip(streams, tracks, strict=True):
            pcm, own = b"".join(part for _, part in parts), []
            for at in range(0, len(pcm), rate // 25):
                frame = av.AudioFrame("s16", "mono", len(piece := pcm[at : at + rate // 25]) // 2)
                frame.sample_rate, frame.pts = rate, at // 2
                memoryview(frame.planes[0])[: len(piece)] = piece
                own += stream.encode(frame)
            for packet in [*own, *stream.encode(None)]:
                time, before, shift = packet.pts * packet.time_base, 0, parts[0][0]
                for start, part in parts:
                    shift, before = start - before if time >= before else shift, before + len(part) / 2 / rate
                packet.pts = packet.dts = packet.pts + round(shift / packet.time_base)
                packets.append(packet)
        output.mux(sorted(packets, key=lambda packet: packet.pts * packet.time_base))
    return file.getvalue()


def sounding(pcm, rate):
    """The spans, in seconds, in which there is sound."""
    step, spans, at = rate // 25, [], 0
    loud = (max(array("h", pcm[at : at + step])) > 2000 for at in range(0, len(pcm) - 1, step))
    for is_loud, run in groupby(loud):
        start, at = at, at + len(list(run))
        spans += [start / 50, at / 50] * is_loud
    return spans


def pieces(data, size=1000):
    return [data[at : at + size] for at in range(0, len(data), size)]


class Pipe(io.RawIOBase):
    """Bytes that cannot be sought, and that come a few at a time."""

    def __init__(self, data):
        self._file = io.BytesIO(data)

    def readable(self):
        return True

    def read(self, count=-1):
        return self._file.read(min(count, 1001))
