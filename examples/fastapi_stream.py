"""Stream the transcript of an uploaded recording, a line of JSON for each result.

uvicorn fastapi_stream:app
curl -N --data-binary @speech.wav http://127.0.0.1:8000/transcript
"""

import json
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import aclosing
from typing import Annotated

from fastapi import Depends, FastAPI, Request
from fastapi.responses import StreamingResponse

from sigstream import SigStreamError, transcribe

app = FastAPI()


async def lines(recording: bytes) -> AsyncGenerator[str, None]:
    try:
        async with transcribe.open(audio=recording, language_code="en-US") as session:
            async for result in session:
                yield json.dumps({"text": result.text, "is_partial": result.is_partial}) + "\n"
    except SigStreamError as error:  # the status has gone out already
        yield json.dumps({"error": type(error).__name__}) + "\n"


async def upload_lines(request: Request) -> AsyncIterator[AsyncIterator[str]]:
    recording = await request.body()  # held in memory, so a public service must limit its size
    # When a client leaves, the response may just drop its generator, and the stream would run on until
    # the garbage collector found it. A dependency ends with the request (since FastAPI 0.118).
    async with aclosing(lines(recording)) as body:
        yield body


@app.post("/transcript")
async def transcript(body: Annotated[AsyncIterator[str], Depends(upload_lines)]) -> StreamingResponse:
    return StreamingResponse(body, media_type="application/x-ndjson")
