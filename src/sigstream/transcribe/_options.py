"""From keywords to the options on the wire, refusing what the service is known to refuse."""

import re
from collections.abc import Iterable, Mapping
from enum import Enum
from typing import Any

from ..audio import AudioFormat, Needs, encoding_named
from ..errors import ConfigurationError
from ._operations import CALL_ANALYTICS, SCRIBE, Operation

HEADER_PREFIX = "x-amzn-transcribe-"
_NOT_OPTIONS = frozenset(
    {"audio", "speed", "keep_alive", "reconnect", "on_reconnect", "resumable", "channels", "extra_options"}
    | {"join_seconds"}
    | {"sample_rate", "media_encoding", "enable_channel_identification", "track"}  # these follow the audio
)
_IDENTIFY = ("identify-language", "identify-multiple-languages")
_NEEDS_ONE_OF = {
    "identify-language": ("language-options",),
    "identify-multiple-languages": ("language-options",),
    "language-options": _IDENTIFY,
    "preferred-language": _IDENTIFY,
    "vocabulary-names": _IDENTIFY,
    "vocabulary-filter-names": _IDENTIFY,
    "pii-entity-types": ("content-identification-type", "content-redaction-type"),
}
_EXCLUDES = {
    "content-identification-type": ("content-redaction-type",),
    "language-model-name": _IDENTIFY,
    "content-redaction-type": _IDENTIFY,
}


def _keyword(option: str) -> str:
    return option.replace("-", "_")


def _value(value: object) -> str:
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, Iterable) and not isinstance(value, str):
        return ",".join(map(_value, value))
    return str(value)


def _language(code: str) -> str:
    match = re.fullmatch(r"([A-Za-z]{2,3})[-_]([A-Za-z]{2})", code.strip(" "))
    return f"{match[1].lower()}-{match[2].upper()}" if match else code


def audio_needs(operation: Operation, keywords: Mapping[str, Any]) -> Needs:
    rate, channels = keywords.get("sample_rate"), keywords.get("channels")
    if rate is not None and (not isinstance(rate, int) or rate <= 0):
        raise ConfigurationError(f"sample_rate is a whole number of hertz, not {rate!r:.40}")
    if channels not in (None, 1, 2):
        raise ConfigurationError(
            f"Transcribe takes one or two channels, not {channels!r:.40}; mix the audio down"
        )
    if operation is CALL_ANALYTICS:
        stereo = True
    else:
        if operation is SCRIBE:
            extra = keywords.get("extra_configuration")
            stereo = bool(
                keywords.get("channel_definitions")
                or (isinstance(extra, Mapping) and extra.get("ChannelDefinitions"))
            )
            if channels == 2 and not stereo:
                raise ConfigurationError(
                    "HealthScribe takes two channels only with channel_definitions; "
                    "give those, or leave channels out to have a file mixed down"
                )
        else:
            stereo = keywords.get("enable_channel_identification", channels == 2)
        if stereo and channels == 1:
            raise ConfigurationError("Telling channels apart needs two of them; leave channels=1 out")
        channels = 2 if stereo else channels
    encoding = encoding_named(_value(keywords.get("media_encoding", "pcm")))
    return Needs(operation.rates, rate, channels, encoding, stereo, track=keywords.get("track"))


def wire_options(operation: Operation, keywords: Mapping[str, Any], audio: AudioFormat) -> dict[str, str]:
    """The options by their bare names, as in a WebSocket URL."""
    if missing := [name for name in sorted(operation.required) if name not in keywords]:
        raise ConfigurationError(f"{operation.name} needs {' and '.join(missing)}")
    if audio.sample_rate not in operation.rates:
        raise ConfigurationError(
            f"{operation.name} takes {operation.rates[0]} to {operation.rates[-1]} Hz, "
            f"not {audio.sample_rate}. Resample it, or pass a file as audio to have that done"
        )
    options = {"sample-rate": str(audio.sample_rate), "media-encoding": audio.encoding}
    if operation.english_only:
        options["language-code"] = "en-US"
    unwanted = keywords.get("enable_channel_identification") is False or (
        operation is SCRIBE and not audio_needs(operation, keywords).stereo
    )
    if audio.channels == 2 and unwanted:
        raise ConfigurationError(
            f"Two channels of {audio.encoding} cannot be sent as one; leave media_encoding out to mix down"
        )
    if audio.channels == 2 and "enable_channel_identification" in operation.keywords:
        options |= {"enable-channel-identification": "true", "number-of-channels": "2"}
    for name, value in keywords.items():
        if name not in _NOT_OPTIONS and name not in operation.configuration and value is not False:
            options[name.replace("_", "-")] = _value(value)
    for name, value in keywords.get("extra_options", {}).items():
        option = name.lower().replace("_", "-").removeprefix(HEADER_PREFIX)
        if not re.fullmatch(r"[a-z0-9][a-z0-9-]*", option) or option.startswith("x-amz-"):
            raise ConfigurationError(f"{name!r} is not an option name such as 'show-speaker-label'")
        if value is not None:
            options[option] = _value(value)
    for option in options.keys() & {"language-code", "preferred-language", "language-options"}:
        options[option] = ",".join(map(_language, options[option].split(",")))
    if any(options.get(name, "") not in ("", "false") for name in _IDENTIFY):
        # The service then reads only the plural, and ignores the singular without a word.
        for option in ("vocabulary-name", "vocabulary-filter-name"):
            names = f"{options.get(option + 's', '')},{options.pop(option, '')}".split(",")
            options[option + "s"] = ",".join(dict.fromkeys(filter(None, names)))
    _check({name: value for name, value in options.items() if value not in ("", "false")})
    return {name: value for name, value in options.items() if value}


def _check(options: dict[str, str]) -> None:
    if sum(name in options for name in ("language-code", *_IDENTIFY)) != 1:
        raise ConfigurationError(
            "Give exactly one of language_code (such as 'en-US'), identify_language "
            "and identify_multiple_languages"
        )
    for name, partners in _NEEDS_ONE_OF.items():
        if name in options and not options.keys() & partners:
            raise ConfigurationError(f"{_keyword(name)} also needs {' or '.join(map(_keyword, partners))}")
    for name, rivals in _EXCLUDES.items():
        for rival in options.keys() & rivals if name in options else ():
            raise ConfigurationError(f"{_keyword(name)} cannot go with {_keyword(rival)}; leave one out")
    if "language-options" in options:
        codes = options["language-options"].split(",")
        if len(codes) < 2:
            raise ConfigurationError(
                "language_options needs two or more languages; for one, use language_code"
            )
        if len({code.partition("-")[0] for code in codes}) < len(codes):
            raise ConfigurationError(
                "language_options takes one dialect of each language; leave the others out"
            )
        if options.get("preferred-language", codes[0]) not in codes:
            raise ConfigurationError("preferred_language must be one of language_options; add it there")
    if "session-id" in options and not re.fullmatch(
        r"[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}", options["session-id"]
    ):
        raise ConfigurationError("session_id must be a UUID of 36 characters, such as str(uuid.uuid4())")


def configuration(operation: Operation, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The body of the ConfigurationEvent; empty if none is needed."""
    fields = {name: keywords[name] for name in operation.configuration if name in keywords}
    extra = fields.pop("extra_configuration", {})
    if not isinstance(extra, Mapping):
        raise ConfigurationError("extra_configuration takes a mapping of the event's fields")
    channels = fields.get("channel_definitions")
    if channels is not None and (not isinstance(channels, list | tuple) or len(channels) != 2):
        raise ConfigurationError("channel_definitions takes exactly two entries, for channels 0 and 1")
    return {**_in_aws_case(fields), **extra}


def _in_aws_case(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {
            _member(name): dict(inner) if _member(name) == "KmsEncryptionContext" else _in_aws_case(inner)
            for name, inner in value.items()
            if inner is not None
        }
    return [_in_aws_case(inner) for inner in value] if isinstance(value, list | tuple) else value


def _member(name: str) -> str:
    member = "".join(word[:1].upper() + word[1:] for word in name.split("_"))
    return "OutputEncryptionKMSKeyId" if member == "OutputEncryptionKmsKeyId" else member
