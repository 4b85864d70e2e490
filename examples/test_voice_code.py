"""Testing your own voice code with no AWS account: pytest test_voice_code.py"""

import asyncio

import pytest

from sigstream import ServiceError, transcribe


async def first_sentence(pcm: bytes) -> str:
    async with transcribe.open(audio=pcm, sample_rate=16000, language_code="en-US") as session:
        return await anext(result.text async for result in session if not result.is_partial)


def test_partial_results_are_skipped(sigstream_emulator):
    sigstream_emulator.script().after_audio(0.1).transcript("hel", is_partial=True).transcript("hello")
    assert asyncio.run(first_sentence(bytes(3200))) == "hello"
    (call,) = sigstream_emulator.calls
    assert (call.options["language-code"], call.audio) == ("en-US", bytes(3200))


def test_a_refusal_is_raised(sigstream_emulator):
    sigstream_emulator.script().refuse("AccessDeniedException")
    with pytest.raises(ServiceError, match="AccessDenied"):
        asyncio.run(first_sentence(bytes(3200)))
