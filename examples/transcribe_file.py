"""Print the transcript of a recording: python transcribe_file.py FILE"""

import asyncio
import sys

from sigstream import transcribe


async def main(path: str) -> None:
    async with transcribe.open(audio=path, language_code="en-US", reconnect=True) as session:
        async for result in session:
            if not result.is_partial:
                print(f"{result.start_time:6.1f}  {result.text}")


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
