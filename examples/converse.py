"""Stream a text model's answer: python converse.py MODEL_ID QUESTION"""

import asyncio
import sys

from sigstream import bedrock


async def main(model_id: str, question: str) -> None:
    request = {"messages": [{"role": "user", "content": [{"text": question}]}]}
    async with bedrock.converse_stream(model_id, request) as events:
        async for event in events:
            match event:
                case {"contentBlockDelta": {"delta": {"text": text}}}:
                    print(text, end="", flush=True)
    print()


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
