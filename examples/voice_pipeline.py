"""Transcribe, a text model and Polly as one voice agent, which stops when you speak over it.

python voice_pipeline.py MODEL_ID   (use headphones)
"""

import asyncio
import sys

from sigstream import bedrock, polly, transcribe
from sigstream.audio import Microphone, Speaker


async def write_reply(model, messages):
    reply = {"text": ""}
    async with bedrock.converse_stream(model, {"messages": messages}) as events:
        async for event in events:
            if text := event.get("contentBlockDelta", {}).get("delta", {}).get("text"):
                if not reply["text"]:
                    messages.append({"role": "assistant", "content": [reply]})
                reply["text"] += text
                yield text


async def answer(model, messages, speaker):
    async with polly.open(text=write_reply(model, messages), speaker=speaker):
        pass  # leaving waits until it has all been said


async def main(model, microphone, speaker):
    messages, answering = [], None
    listening = transcribe.open(audio=microphone, language_code="en-US", reconnect=True)
    async with speaker, listening as session, asyncio.TaskGroup() as tasks:
        async for result in session:
            if answering and result.text:
                answering.cancel()  # closes both streams, and silences the speaker
            if result.text and not result.is_partial:
                if not messages or messages[-1]["role"] != "user":
                    messages.append({"role": "user", "content": []})
                messages[-1]["content"].append({"text": result.text})
                answering = tasks.create_task(answer(model, messages, speaker))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], Microphone(), Speaker()))
