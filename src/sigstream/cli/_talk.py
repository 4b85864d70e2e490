"""`sigstream talk`."""

import argparse
import os
import wave
from contextlib import AsyncExitStack
from typing import Any

import anyio

from ..audio import Speaker
from ..bedrock import sonic
from ..errors import AudioError, ConfigurationError
from ._common import AddParser, add_stream_flags, audio_input, end_on_interrupt, endpoint
from ._terminal import complain, prose

_REPLY_RATE = 24_000


def register(add_parser: AddParser) -> None:
    parser = add_parser(
        "talk", help="talk with Nova Sonic", description="Hold a conversation with Amazon Nova Sonic."
    )
    parser.set_defaults(run=lambda options: anyio.run(_run, options))
    add_stream_flags(parser)
    parser.add_argument("-o", "--output", metavar="FILE.wav", help="save the replies, and do not play them")
    parser.add_argument("--model-id", "--model", metavar="ID")
    parser.add_argument("--system", metavar="TEXT", help="the system prompt")
    parser.add_argument("--voice")
    parser.add_argument(
        "--echo-cancellation", action="store_true", help="for a speaker that the microphone hears"
    )


async def _speaker(stack: AsyncExitStack) -> Speaker | None:
    try:
        return await stack.enter_async_context(Speaker(sample_rate=_REPLY_RATE))
    except (AudioError, ConfigurationError) as error:
        complain(f"warning: the replies will not be played; --output saves them. {error}")
        return None


async def _run(options: argparse.Namespace) -> None:
    names = ("model_id", "system", "voice", "sample_rate", "media_encoding", "speed", "track")
    keywords: dict[str, Any] = {
        name: value for name in names if (value := getattr(options, name)) is not None
    }
    paths = (options.output or "", options.file or "")
    if all(map(os.path.exists, paths)) and os.path.samefile(*paths):
        raise ConfigurationError("--output would overwrite the input; give another name")
    async with AsyncExitStack() as stack:
        keywords |= await stack.enter_async_context(endpoint(options, keywords))
        speaker = None if options.output else await _speaker(stack)
        conversation = await stack.enter_async_context(
            sonic.open(
                audio=audio_input(options, options.file),
                speaker=speaker,
                echo_cancellation=options.echo_cancellation,
                output_sample_rate=_REPLY_RATE,
                **keywords,
            )
        )
        await stack.enter_async_context(end_on_interrupt(conversation.end))
        if options.output:
            open(
                options.output, "ab"
            ).close()  # fails now if it must, and spares an old file until a reply comes
        saved: wave.Wave_write | None = None

        def save(pcm: bytes) -> None:
            nonlocal saved
            if saved is None:
                saved = stack.enter_context(wave.open(options.output, "wb"))  # noqa: SIM115
                saved.setparams((1, 2, _REPLY_RATE, 0, "NONE", ""))
            saved.writeframes(pcm)

        async for event in conversation:
            match event:
                case sonic.UserText(text):
                    print(f"user: {prose(text.strip())}", flush=True)
                case sonic.AssistantText(text):
                    print(f"assistant: {prose(text.strip())}", flush=True)
                case sonic.Interrupted():
                    print("(interrupted)", flush=True)
                case sonic.Audio(pcm) if options.output:
                    save(pcm)
        if options.output:
            save(b"")
