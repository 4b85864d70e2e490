"""Smoke tests against AWS itself: `pytest --live tests/live`. They use your keys and cost money."""

import os

import pytest

from sigstream import bedrock, transcribe
from sigstream.bedrock import sonic
from tests.support.sound import SPEECH
from tests.support.streams import collect

pytestmark = pytest.mark.anyio


@pytest.fixture(autouse=True)
def offline():
    """Replaces the fixture that hides the AWS environment from every other test."""


@pytest.fixture
def anyio_backend():
    return "asyncio"


@pytest.mark.parametrize(
    ("opener", "options"),
    [
        (transcribe.open, {}),
        (transcribe.open_medical, {"specialty": "PRIMARYCARE", "type": "DICTATION"}),
        (transcribe.open_call_analytics, {}),
    ],
)
async def test_transcribe(opener, options, transport):
    async with opener(audio=SPEECH, language_code="en-US", transport=transport, **options) as session:
        results = [each for each in await collect(session) if hasattr(each, "text") and not each.is_partial]
    assert "weather" in " ".join(each.text for each in results).lower()


async def test_nova_sonic_across_a_rollover(transport):
    async with sonic.open(audio=SPEECH, transport=transport, session_limit=12, reply_wait=15) as conversation:
        events = await collect(conversation)
    assert "weather" in conversation.transcript[0].text.lower()
    assert any(isinstance(each, sonic.Audio) for each in events)
    assert conversation.rollovers


async def test_converse_stream():
    request = {"messages": [{"role": "user", "content": [{"text": "Say hello."}]}]}
    async with bedrock.converse_stream(
        os.environ.get("SIGSTREAM_LIVE_MODEL", "us.amazon.nova-micro-v1:0"), request
    ) as events:
        assert any("contentBlockDelta" in each for each in await collect(events))
