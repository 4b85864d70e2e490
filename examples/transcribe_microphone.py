"""Print what the microphone hears, until you say "goodbye". Needs the `mic` extra."""

import asyncio

from sigstream import transcribe
from sigstream.audio import Microphone


async def main() -> None:
    async with transcribe.open(audio=Microphone(), language_code="en-US", reconnect=True) as session:
        async for result in session:
            if not result.is_partial:
                print(result.text, flush=True)
                if "goodbye" in result.text.lower():
                    await session.end()


if __name__ == "__main__":
    asyncio.run(main())
