"""`sigstream transcribe`."""

import argparse
import json
from difflib import get_close_matches
from typing import Any

import anyio

from .. import transcribe
from ..errors import ConfigurationError
from ..transcribe import BY_NAME, Speech
from . import _subtitles
from ._common import AddParser, add_stream_flags, audio_input, end_on_interrupt, endpoint
from ._terminal import Screen, complain, printable

_OPERATIONS: dict[str, Any] = {
    "standard": transcribe.open,
    "medical": transcribe.open_medical,
    "call-analytics": transcribe.open_call_analytics,
    "scribe": transcribe.open_scribe,
}
_PASSED_ON = ("sample_rate", "media_encoding", "speed", "channels", "vocabulary_name", "specialty", "type")


def register(add_parser: AddParser) -> None:
    parser = add_parser(
        "transcribe", help="turn speech into text", description="Stream audio to Amazon Transcribe."
    )
    parser.set_defaults(run=lambda options: anyio.run(_run, options))
    add_stream_flags(parser)
    add = parser.add_argument
    add("--format", choices=("text", "jsonl", "srt", "vtt"), default="text")
    add("--operation", type=lambda name: name.replace("_", "-"), choices=_OPERATIONS, default="standard")
    add("--language-code", "--language", metavar="CODE", help="default en-US")
    add("--identify-language", metavar="CODE,CODE", help="let the service choose among these")
    add("--speakers", action="store_true", help="label the speakers")
    add("--channels", type=int, choices=(1, 2), help="2 transcribes the channels apart")
    add("--vocabulary-name", metavar="NAME")
    add("--specialty", help="for medical, such as PRIMARYCARE")
    add("--type", help="for medical: CONVERSATION or DICTATION")
    add(
        "--option",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any other option of the operation",
    )
    add("--no-keep-alive", action="store_true", help="do not fill gaps in the input with silence")
    add("--no-reconnect", action="store_true", help="stop when the stream breaks")


def _keywords(options: argparse.Namespace) -> dict[str, Any]:
    keywords = {name: value for name in _PASSED_ON if (value := getattr(options, name)) is not None}
    if options.speakers:
        keywords["show_speaker_label"] = True
    if options.identify_language:
        keywords |= {"identify_language": True, "language_options": options.identify_language}
    extra = keywords["extra_options"] = {}
    known = BY_NAME[options.operation.replace("-", "_")].keywords
    for option in options.option:
        name, equals, text = option.partition("=")
        name = name.strip().lower().replace("-", "_")
        if not equals or name in ("audio", "credentials", "ssl_context", "timeouts", "extra_options"):
            raise ConfigurationError(
                f"--option takes one of the service's options as NAME=VALUE, not {option!r}"
            )
        # It is still sent, since it may be new. But a slip could switch redaction off unnoticed.
        if name not in known and (close := get_close_matches(name, known, 1, 0.8)):
            complain(f"warning: {name!r} is not a known option; did you mean {close[0]!r}?")
        (keywords if name in known else extra)[name] = _value(name, text) if name in known else text
    identifying = keywords.get("identify_language") or keywords.get("identify_multiple_languages")
    keywords.setdefault("language_code", options.language_code or (None if identifying else "en-US"))
    keywords.setdefault("keep_alive", not options.no_keep_alive)
    if "reconnect" in known and keywords.get("media_encoding", "pcm") in ("pcm", "mulaw", "alaw"):
        keywords.setdefault("reconnect", not options.no_reconnect)
    return keywords


def _value(name: str, text: str) -> object:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if text.startswith(("{", "[")) or name in ("sample_rate", "channels", "speed", "keep_alive"):
        try:
            return json.loads(text)
        except ValueError as error:
            raise ConfigurationError(f"The value of {name} is not valid JSON: {error}") from None
    return text


class _Printer:
    def __init__(self, form: str, session: "transcribe.Session[Any]", stereo: bool) -> None:
        self._form = form
        self._session = session
        self._stereo = stereo
        self._partial = ""
        self._cues = 0
        self.screen = Screen()
        if form == "vtt":
            self.screen.print("WEBVTT\n")

    def show(self, result: Speech | transcribe.Categories) -> None:
        if isinstance(result, transcribe.Categories):
            if self._form == "jsonl":
                self.screen.print(json.dumps({"categories": result.matched_categories, "raw": result.raw}))
        elif result.is_partial:
            self._partial = result.text
        else:
            self._partial = ""
            for line in self._lines(result):
                self.screen.print(line)
        self.refresh()

    def refresh(self) -> None:
        sent, total = self._session.audio_sent, self._session.audio_duration
        progress = f"[{min(100, int(100 * sent / total)):3}%] " if total and sent is not None else ""
        self.screen.status(progress, self._partial)

    def _lines(self, result: Speech) -> list[str]:
        channel = result.raw.get("ParticipantRole") or (self._stereo and result.raw.get("ChannelId")) or ""
        if self._form == "jsonl":
            fields = {"text": result.text, "start_time": result.start_time, "end_time": result.end_time}
            words = [
                {
                    name: getattr(word, name)
                    for name in ("content", "start_time", "end_time", "confidence", "speaker")
                }
                for word in result.words
            ]
            return [json.dumps(fields | {"channel": channel or None, "words": words, "raw": result.raw})]
        if self._form == "text":
            if not any(word.speaker is not None for word in result.words):
                return [printable(_subtitles.caption(channel, None) + result.text)] if result.text else []
            return [
                printable(_subtitles.caption(channel, each.speaker) + each.text)
                for each in _subtitles.phrases(result)
            ]
        cues = [each for each in _subtitles.phrases(result, channel) if each.text]
        self._cues += len(cues)
        numbered = enumerate(cues, self._cues - len(cues) + 1)
        return [_subtitles.cue(each, channel, number, self._form) for number, each in numbered]


async def _run(options: argparse.Namespace) -> None:
    keywords = _keywords(options)
    stereo = bool(
        keywords.get("channels") == 2
        or keywords.keys() & {"enable_channel_identification", "channel_definitions"}
    )
    async with (
        endpoint(options) as settings,
        _OPERATIONS[options.operation](
            audio=audio_input(options, 1 + stereo), **{**settings, **keywords}
        ) as session,
        end_on_interrupt(session.end) as tasks,
    ):
        printer = _Printer(options.format, session, stereo)

        async def show_progress() -> None:
            while printer.screen.live:
                printer.refresh()
                await anyio.sleep(0.25)

        tasks.start_soon(show_progress)
        try:
            async for result in session:
                printer.show(result)
        finally:
            printer.screen.clear()
