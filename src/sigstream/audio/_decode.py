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


class _Nameless:
    """Hides the file's name, from which FFmpeg would guess the format."""

    def __init__(self, source: Input) -> None:
        self.read = source.read
        if source.seekable():
            self.seek, self.tell, self.seekable = source.seek, source.tell, source.seekable


def decode(
    source: Input, cleanup: ExitStack, choose: Callable[[AudioFormat], AudioFormat], known_cut: bool
) -> Recording:
    """Decode the first sound track to the PCM format that `choose` picks for it."""
    av = require("av", "audio", f"{source.name} is not a 16-bit PCM WAV at a rate the service takes, so it")
    try:
        # A playlist must not make FFmpeg open other files or URLs.
        options = {"protocol_whitelist": "none"}
        container = cleanup.enter_context(
            av.open(_Nameless(source), "r", container_options=options, metadata_errors="ignore")
        )
    except av.FFmpegError as error:
        piped = "" if source.seekable() else ". Some formats, such as M4A, need a file and not a pipe"
        raise AudioError(f"{source.name} is not audio, or is damaged: {error.strerror}{piped}") from error
    track = next(iter(container.streams.audio), None)
    if track is None or track.codec_context is None or not track.rate:
        raise AudioError(f"{source.name} has no sound track that can be decoded")
    output = choose(AudioFormat(track.rate, track.channels))
    duration = float(track.duration * track.time_base) if track.duration else None
    if duration is None and container.duration and len(container.streams) == 1:
        duration = container.duration / av.time_base
    if not source.seekable():
        duration = None
    # These state no length, or may not, and FFmpeg then estimates one from the bit rate.
    exact = container.format.name not in ("aac", "mp3") or track.start_time
    damaged = known_cut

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

    return Recording(output, duration, blocks())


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
