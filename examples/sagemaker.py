"""SageMaker's bidirectional stream, by `stream.open`: python sagemaker.py REGION ENDPOINT_NAME TEXT"""

import asyncio
import os
import sys
from urllib.parse import quote

from sigstream import Message, stream


async def main(region: str, name: str, text: str) -> None:
    usual = f"https://runtime.sagemaker.{region}.amazonaws.com:8443"
    endpoint = os.environ.get("AWS_ENDPOINT_URL_SAGEMAKER_RUNTIME_HTTP2", usual)
    url = f"{endpoint}/endpoints/{quote(name, safe='')}/invocations-bidirectional-stream"
    async with stream.open(url, service="sagemaker", region=region) as events:
        await events.send(
            Message.event(
                "PayloadPart",
                text.encode(),
                content_type="application/octet-stream",
                headers={"DataType": "UTF8", "CompletionState": "COMPLETE"},
            )
        )
        await events.end()
        async for message in events:
            print(message.payload.decode())


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
