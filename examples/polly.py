"""Polly's bidirectional stream, by `stream.open`: python polly.py REGION OUTPUT.mp3 TEXT..."""

import asyncio
import json
import os
import sys
from pathlib import Path

from sigstream import Message, stream


def json_event(name: str, body: dict[str, str]) -> Message:
    return Message.event(name, json.dumps(body).encode(), content_type="application/json")


async def main(region: str, output: str, *texts: str) -> None:
    endpoint = os.environ.get("AWS_ENDPOINT_URL_POLLY", f"https://polly.{region}.amazonaws.com")
    options = {"x-amzn-Engine": "generative", "x-amzn-OutputFormat": "mp3", "x-amzn-VoiceId": "Ruth"}
    url = f"{endpoint}/v1/synthesisStream"
    async with stream.open(url, service="polly", region=region, headers=options) as events:
        for text in texts:
            await events.send(json_event("TextEvent", {"Text": text}))
        await events.send(json_event("CloseStreamEvent", {}))
        await events.end()
        audio = [message.payload async for message in events if message.event_type == "AudioEvent"]
    Path(output).write_bytes(b"".join(audio))


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
