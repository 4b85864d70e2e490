"""sigstream, by each of the ways that its docs show to send audio."""

import asyncio
import time
from typing import Any

from clients import MODEL, Chunks, Stream, Target, duplex, total
from workloads import REGION, WORKLOADS

DURABLE = {"reconnect": True, "keep_alive": True}
# Any other variant is the bare `send_audio`.
PATHS: dict[str, dict[str, Any]] = {
    "iterable": {},
    "queue": {},
    "blocking": {},
    "recommended": DURABLE,
    "telephony": DURABLE | {"media_encoding": "mulaw", "sample_rate": 8000},
    "joined": DURABLE | {"media_encoding": "mulaw", "sample_rate": 8000, "join_seconds": 0.1},
}


def blocking_chunks() -> Any:
    """As a sound library's `read` gives them."""
    live, start = WORKLOADS["live"], time.monotonic()
    chunk = live.chunk
    for number in range(live.chunks):
        time.sleep(max(0, start + number * live.pace - time.monotonic()))
        yield chunk


def sigstream(target: Target) -> Stream:
    from sigstream import Credentials

    settings: Any = {
        "endpoint_url": target.url,
        "region": REGION,
        "credentials": Credentials(target.key_id, target.secret),
        "transport": "websocket" if target.variant == "websocket" else "http2",
    }
    return conversation(settings) if target.key_id == "echo" else transcription(settings, target.variant)


def conversation(settings: Any) -> Stream:
    from sigstream.bedrock import sonic

    async def run(chunks: Chunks) -> int:
        async with sonic.open(MODEL, audio=chunks, keep_alive=False, reply_wait=0, **settings) as talk:
            return await total(len(event.pcm) async for event in talk)

    return run


def transcription(settings: Any, variant: str) -> Stream:
    from sigstream import transcribe
    from sigstream.audio import AudioQueue

    settings |= {"language_code": "en-US", "sample_rate": 16_000} | PATHS.get(variant, {})
    if variant == "reconnect":
        settings["reconnect"] = True

    async def push(chunks: Chunks, queue: AudioQueue) -> None:
        async for chunk in chunks:
            queue.put(chunk)
        queue.close()

    async def run(chunks: Chunks) -> int:
        audio: Any = {"queue": AudioQueue, "blocking": blocking_chunks}.get(variant, lambda: chunks)()
        async with transcribe.open(audio=audio if variant in PATHS else None, **settings) as session:
            read = total(len(result.text) async for result in session)
            if variant == "queue":
                return (await asyncio.gather(read, push(chunks, audio)))[0]
            return await (
                read if variant in PATHS else duplex(chunks, session.send_audio, session.end, read, variant)
            )

    return run
