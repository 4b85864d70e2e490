"""Decoding with PyAV."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any

from .._extras import require
from ..errors import AudioError
from ._input import Input, Recording
from ._pcm import AudioFormat

# A file that decodes to this much less than it declares is cut off. Codecs' padding stays below it.
_SHORTFALL = 0.3
_LONGEST_LEAD_IN = 3600


class _Nameless:
    """Hides the file's name, from which FFmpeg would guess the format."""

    def __init__(self, source: Input) -> None:
        self.read = source.read
        if source.seekable():
            self.seek, self.tell, self.seekable = source.seek, source.tell, source.seekable


def decode(
    source: Input,
    cleanup: ExitStack,
    choose: Callable[[AudioFormat], AudioFormat],
    *,
    known_cut: bool,
    ignore_length: bool,
) -> Recording:
    """Decode the first sound track to the PCM format that `choose` picks for it."""
    av = require("av", "audio", f"{source.name} is not a 16-bit PCM WAV at a rate the service takes, so it")
    try:
        # A playlist must not make FFmpeg open other files or URLs.
        options = {"protocol_whitelist": "none"} | ({"ignore_length": "1"} if ignore_length else {})
        # Older PyAV fails on tags that are not UTF-8 unless told otherwise, and newer has no such switch.
        lenient = {"metadata_errors": "ignore"} if hasattr(av.container.Container, "metadata_errors") else {}
        container = cleanup.enter_context(
            av.open(_Nameless(source), "r", container_options=options, **lenient)
        )
    except av.FFmpegError as error:
        raise AudioError(
            f"{source.name} is not audio, or is damaged: {error.strerror}{source.pipe_advice}"
        ) from error
    track = next(iter(container.streams.audio), None)
    codec = track and (track.cctx if hasattr(track, "cctx") else track.codec_context)  # renamed in PyAV 19
    if track is None or not codec or not codec.sample_rate:
        raise AudioError(f"{source.name} has no sound track that can be decoded")
    output = choose(AudioFormat(codec.sample_rate, len(codec.layout.channels)))
    duration = float(track.duration * track.time_base) if track.duration else None
    if duration is None and container.duration and len(container.streams) == 1:
        duration = container.duration / av.time_base
    if not source.seekable():
        duration = None
    # These state no length, or may not, and FFmpeg then estimates one from the bit rate.
    exact = container.format.name not in ("aac", "mp3") or track.start_time
    damaged = known_cut
    # A video's sound can start after its picture, and subtitles are timed by the picture.
    late = (track.start_time or 0) * track.time_base - (container.start_time or 0) / av.time_base
    lead_in = round(late * output.sample_rate) if _SHORTFALL < late < _LONGEST_LEAD_IN else 0

    def frames() -> Iterator[Any]:
        nonlocal damaged
        try:
            for packet in container.demux(track):
                try:
                    yield from packet.decode()
                except av.FFmpegError:
                    damaged = True
        except av.FFmpegError:
            damaged = True

    def blocks() -> Iterator[tuple[bytes, float]]:
        second, pending, total = output.sample_rate * output.frame_size, bytearray(), 0.0
        step = second if source.seekable() else output.sample_rate // 10 * output.frame_size
        for _ in range(lead_in // output.sample_rate):
            yield bytes(second), 1.0
        pending += bytes(lead_in % output.sample_rate * output.frame_size)
        for frame in _resampled(av, frames(), output):
            pending += memoryview(frame.planes[0])[: frame.samples * output.frame_size]
            total += frame.samples / output.sample_rate
            while len(pending) >= step:
                yield bytes(pending[:step]), step / second
                del pending[:step]
        if pending:
            yield bytes(pending), len(pending) / second
        if total and (damaged or (exact and duration and total < duration - _SHORTFALL)):
            source.warn_cut_off()

    return Recording(output, duration and duration + lead_in / output.sample_rate, blocks())


def _resampled(av: Any, frames: Iterator[Any], output: AudioFormat) -> Iterator[Any]:
    layout = "mono" if output.channels == 1 else "stereo"
    resampler, shape = None, None
    try:
        for frame in frames:
            # Joined recordings can change their format part-way.
            if shape != (shape := (frame.format.name, frame.layout.name, frame.rate)):
                yield from resampler.resample(None) if resampler else ()
                resampler = av.AudioResampler("s16", layout, output.sample_rate)
            frame.pts = None
            yield from resampler.resample(frame) if resampler else ()
        yield from resampler.resample(None) if resampler else ()
    except av.FFmpegError as error:
        raise AudioError(f"The audio could not be converted: {error.strerror}") from error
