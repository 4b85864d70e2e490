"""Transcribe calls that a telephony provider streams to a WebSocket: python telephony_bridge.py PORT

Messages are JSON, with base64 mu-law in `media.payload`, as in Twilio's media streams.
"""

import asyncio
import base64
import json
import sys
from collections.abc import AsyncIterator
from contextlib import suppress

from websockets import ConnectionClosed
from websockets.asyncio.server import ServerConnection, serve

from sigstream import transcribe


async def audio(call: ServerConnection) -> AsyncIterator[bytes]:
    with suppress(ConnectionClosed):  # a dropped call still gets its last words
        async for text in call:
            message = json.loads(text)
            if message["event"] == "media":
                yield base64.b64decode(message["media"]["payload"])
            elif message["event"] == "stop":
                return


async def handle(call: ServerConnection) -> None:
    async with transcribe.open(
        audio=audio(call), media_encoding="mulaw", language_code="en-US", keep_alive=True, reconnect=True
    ) as session:
        async for result in session:
            if not result.is_partial:
                print(result.text, flush=True)


async def main(port: int) -> None:
    async with serve(handle, "127.0.0.1", port) as server:
        print(f"Listening on ws://127.0.0.1:{server.sockets[0].getsockname()[1]}", flush=True)
        await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(main(int(sys.argv[1])))
