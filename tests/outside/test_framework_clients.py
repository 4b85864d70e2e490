"""The AWS clients of three voice frameworks work against the services, so they must work here."""

import pytest

from sigstream.emulator import Emulator
from tests.outside.frameworks import CLIENTS
from tests.support.sound import Levels


@pytest.fixture(params=[False, True], ids=["at once", "realistic"])
def emulator(request):
    with Emulator(tls=True, recognizer=Levels, realistic=request.param) as running:
        yield running


@pytest.mark.parametrize(("name", "transport"), [("livekit", "http2"), ("pipecat", "websocket")])
def test_speech_is_transcribed(frameworks, emulator, name, transport):
    assert frameworks.run(name, CLIENTS / f"{name}_aws.py", "transcribe", env=emulator.environment) == "w7"
    assert [(call.transport, call.error) for call in emulator.calls] == [(transport, None)]


@pytest.mark.parametrize("name", ["livekit", "pipecat", "strands"])
def test_typed_text_and_then_speech_are_answered(frameworks, emulator, name):
    replies = frameworks.run(name, CLIENTS / f"{name}_aws.py", "converse", env=emulator.environment)
    assert replies == ["hello", "w7"]
    (call,) = emulator.calls
    # Pipecat and Strands hang up with their audio block open, which the service refuses too.
    assert call.error is None or (name != "livekit" and "must be closed" in call.error.message)
