"""A voice agent with a tool: python voice_agent.py [FILE]

Without a file it uses the microphone and the speaker, which need the `mic` extra.
"""

import asyncio
import sys
from datetime import datetime
from zoneinfo import ZoneInfo

from sigstream.audio import Microphone, Speaker
from sigstream.bedrock import sonic


def local_time(zone: str) -> dict[str, str]:
    """Tell the time in a place.

    Args:
        zone: An IANA time zone, such as Europe/Oslo.
    """
    return {"time": f"{datetime.now(ZoneInfo(zone)):%H:%M}"}


async def main(path: str | None) -> None:
    async with sonic.open(
        system="You are a talking clock. Be brief.",
        tools=[local_time],
        audio=path or Microphone(),
        speaker=None if path else Speaker(),
    ) as conversation:
        async for event in conversation:
            match event:
                case sonic.UserText(text):
                    print("user:", text)
                case sonic.AssistantText(text):
                    print("assistant:", text)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1] if sys.argv[1:] else None))
