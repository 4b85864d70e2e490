"""The limits that the emulator enforces."""

from dataclasses import dataclass


@dataclass(slots=True, kw_only=True)
class Limits:
    """Times are in seconds and sizes in bytes. The defaults are the services' own, where those are known.

    Attributes:
        age: how far a signature's time may be from the emulator's clock.
        streams: open at once.
        frame_size: of one frame, or of a request's body.
        chunk: Transcribe: audio in one event.
        idle: Transcribe: time without audio.
        duration: of any stream but Nova's and Polly's. For Transcribe, audio counts too.
        nova_session: a Nova Sonic session's length.
        nova_idle: its time without audio.
        nova_history: its history in all.
        nova_text: one `textInput` of its history.
        polly_session: a Polly stream's length.
        polly_idle: its time without an event.
    """

    age: float = 300.0
    streams: int = 1000
    frame_size: int = (24 << 20) + (129 << 10)
    chunk: float = 1.0
    idle: float = 15.0
    duration: float = 4 * 3600.0
    nova_session: float = 480.0
    nova_idle: float = 55.0
    nova_history: int = 40_000
    nova_text: int = 1000
    polly_session: float = 600.0
    polly_idle: float = 5.0
