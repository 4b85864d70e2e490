"""The order and shape that Nova Sonic requires of its input events. No I/O."""

import json
from typing import Any, NamedTuple

from .._json import load_base64
from ._limits import Limits

_RATES = (8000, 16_000, 24_000)
_AUDIO = {"mediaType": "audio/lpcm", "sampleSizeBits": 16, "channelCount": 1, "encoding": "base64"}
_PLAIN_TEXT = {"mediaType": "text/plain"}
_CONTENT_EVENTS = {"textInput": "TEXT", "audioInput": "AUDIO", "toolResult": "TOOL"}
_MAX_BLOCKS = 10_000
_MAX_TEXT = 1_000_000


class Violation(Exception):
    pass


class Heard(NamedTuple):
    """Input that the model would act on: `audio`, typed `text` or a `tool` result."""

    kind: str
    content: Any


def _require(condition: object, why: str) -> None:
    if not condition:
        raise Violation(why)


def _object(holder: dict[str, Any], name: str) -> dict[str, Any]:
    value = holder.get(name)
    if not isinstance(value, dict):
        raise Violation(f"{name} must be an object")
    return value


def _holds_object(text: object) -> bool:
    try:
        return isinstance(text, str) and isinstance(json.loads(text), dict)
    except (ValueError, RecursionError):
        return False


def _sample_rate(holder: dict[str, Any], name: str) -> int:
    configuration = _object(holder, name)
    for field, value in _AUDIO.items():
        _require(configuration.get(field) == value, f"{name}.{field} must be {value}")
    _require(
        configuration.get("sampleRateHertz") in _RATES, f"{name}.sampleRateHertz must be one of {_RATES}"
    )
    return int(configuration["sampleRateHertz"])


class Grammar:
    """Unknown fields pass. Unknown events, and events out of order, do not."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._expected = "sessionStart"
        self._prompt_name: object = None
        self._used_names: set[str] = set()
        self._open: dict[str, dict[str, Any]] = {}
        self._texts: dict[str, str] = {}
        self._has_system = self._has_history = self._live = False
        self._history_size = 0
        self.tool_use_ids: set[str] = set()
        self.input_rate = self.output_rate = 0

    @property
    def prompt_name(self) -> object:
        return self._prompt_name

    @property
    def ready(self) -> bool:
        """Whether the set-up is over and the conversation has begun."""
        return self._live

    def check_end(self) -> None:
        _require(self._expected == "nothing", "The input ended without promptEnd and sessionEnd")

    def read(self, message: dict[str, Any]) -> Heard | None:
        _require(len(events := _object(message, "event")) == 1, "A message holds exactly one event")
        (name,) = events
        body = _object(events, name)
        inside = name in ("contentStart", "contentEnd", "promptEnd", *_CONTENT_EVENTS)
        _require(
            self._expected == ("content" if inside else name), f"Expected {self._expected}, not {name!r}"
        )
        if inside:
            _require(body.get("promptName") == self._prompt_name, f"{name} has the wrong promptName")
        if name == "sessionStart":
            self._session_start(body)
        elif name == "promptStart":
            self._prompt_start(body)
        elif name == "promptEnd":
            _require(not self._open, "All contents must be closed before the prompt ends")
            self._expected = "sessionEnd"
        elif name == "sessionEnd":
            self._expected = "nothing"
        else:
            block = body.get("contentName")
            if not isinstance(block, str) or not block:
                raise Violation(f"{name} needs a contentName")
            if name == "contentStart":
                self._content_start(block, body)
                return None
            _require(block in self._open, f"{name} names a content block that is not open")
            return self._content_end(block) if name == "contentEnd" else self._content(name, block, body)
        return None

    def _session_start(self, body: dict[str, Any]) -> None:
        inference = _object(body, "inferenceConfiguration")
        for field in ("maxTokens", "topP", "temperature"):
            _require(
                isinstance(inference.get(field), int | float),
                f"inferenceConfiguration.{field} must be a number",
            )
        misplaced = "endpointingSensitivity" in body or "endpointingSensitivity" in inference
        _require(not misplaced, "endpointingSensitivity belongs inside turnDetectionConfiguration")
        if "turnDetectionConfiguration" in body:
            sensitivity = _object(body, "turnDetectionConfiguration").get("endpointingSensitivity")
            _require(
                sensitivity in ("HIGH", "MEDIUM", "LOW"), "endpointingSensitivity is HIGH, MEDIUM or LOW"
            )
        self._expected = "promptStart"

    def _prompt_start(self, body: dict[str, Any]) -> None:
        self._prompt_name = body.get("promptName")
        _require(self._prompt_name and isinstance(self._prompt_name, str), "promptStart needs a promptName")
        _require(
            _object(body, "textOutputConfiguration").items() >= _PLAIN_TEXT.items(), "Text is text/plain"
        )
        self.output_rate = _sample_rate(body, "audioOutputConfiguration")
        _require(body["audioOutputConfiguration"].get("voiceId"), "audioOutputConfiguration needs a voiceId")
        tools = _object(body, "toolConfiguration").get("tools") if "toolConfiguration" in body else []
        if not isinstance(tools, list) or not all(isinstance(tool, dict) for tool in tools):
            raise Violation("toolConfiguration.tools must be a list of objects")
        for spec in (_object(tool, "toolSpec") for tool in tools):
            _require(
                spec.get("name") and spec.get("description"), "A toolSpec needs a name and a description"
            )
            schema = _object(spec, "inputSchema").get("json")
            _require(_holds_object(schema), "inputSchema.json must be a string that holds the schema")
        self._expected = "content"

    def _content_start(self, block: str, body: dict[str, Any]) -> None:
        _require(block not in self._used_names, "A contentName may be used only once")
        _require(
            len(self._used_names) < _MAX_BLOCKS and len(block) < 256, "Too many blocks, or too long a name"
        )
        kind, role, interactive = body.get("type"), body.get("role"), body.get("interactive")
        _require(self._has_system != (role == "SYSTEM"), "The SYSTEM block comes first, and only once")
        _require(
            all(each["type"] == "AUDIO" for each in self._open.values()), "A text or tool block is still open"
        )
        history = False
        if kind == "AUDIO":
            _require(
                role == "USER" and not self._open, "There is one audio block at a time, and it is the USER's"
            )
            self.input_rate, self._live = _sample_rate(body, "audioInputConfiguration"), True
        elif kind == "TOOL":
            call_id = _object(body, "toolResultInputConfiguration").get("toolUseId")
            _require(role == "TOOL", "A tool result has the role TOOL")
            _require(str(call_id) in self.tool_use_ids, "This session awaits no result for that toolUseId")
            self.tool_use_ids.remove(str(call_id))
        else:
            _require(kind == "TEXT", "A block's type is TEXT, AUDIO or TOOL")
            _require(
                role in ("SYSTEM", "SYSTEM_SPEECH", "USER", "ASSISTANT"), f"{role!r} is not a role for text"
            )
            _require(
                _object(body, "textInputConfiguration").items() >= _PLAIN_TEXT.items(), "Text is text/plain"
            )
            # AWS's guide marks history interactive, and working clients do not. Its place tells it apart.
            history = role in ("USER", "ASSISTANT") and not self._live
            _require(not self._live or (role == "USER" and interactive), "History must come before the audio")
            _require(not history or self._has_history or role == "USER", "History must start with the USER")
        self._has_system, self._has_history = True, self._has_history or history
        self._used_names.add(block)
        self._open[block] = body | {"history": history}

    def _content(self, name: str, block: str, body: dict[str, Any]) -> Heard | None:
        start, content = self._open[block], body.get("content")
        _require(start["type"] == _CONTENT_EVENTS[name], f"{name} cannot go in a {start['type']} block")
        if not isinstance(content, str):
            raise Violation(f"The content of {name} must be a string")
        if name == "audioInput":
            pcm = load_base64(content)
            _require(len(pcm) % 2 == 0, "audioInput must hold whole 16-bit samples")
            return Heard("audio", pcm)
        if name == "toolResult":
            _require(_holds_object(content), "A toolResult must be a string that holds a JSON object")
        elif start["history"]:
            size = len(content.encode(errors="replace"))
            self._history_size += size
            _require(
                size <= self._limits.nova_text,
                f"A textInput of history is over {self._limits.nova_text} bytes",
            )
            _require(self._history_size <= self._limits.nova_history, "The history is over its size limit")
        self._texts[block] = self._texts.get(block, "") + content
        _require(len(self._texts[block]) <= _MAX_TEXT, "The block holds too much text")
        return None

    def _content_end(self, block: str) -> Heard | None:
        start, text = self._open.pop(block), self._texts.pop(block, None)
        if start["type"] == "AUDIO":
            return None
        _require(text is not None, "A text or tool block needs content")
        if start["type"] == "TOOL":
            return Heard("tool", text)
        return Heard("text", text) if start["role"] == "USER" and not start["history"] else None
