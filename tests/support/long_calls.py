"""A live call to the realistic emulator, with drops. It is meant for a virtual clock."""

from random import Random

import anyio

from sigstream import transcribe
from sigstream.bedrock import sonic
from sigstream.emulator import Emulator, Limits
from tests.support.sound import Levels, level

RATE, CHUNK, FIRST_WORD = 8000, 0.2, 1000


async def call(service, seconds, drops, seed=1, session_limit=480.0, watch=bool, **options):
    """Returns the words that were spoken with their times, what came back, and the reconnects.

    For Transcribe, that is each final word with its time and delay. For Nova Sonic, it is the transcript.
    """
    chance, spoken, heard, reconnects = Random(seed), [], [], []
    cuts = sorted(chance.sample(range(10, round(seconds / CHUNK), 5), drops))

    async def microphone():
        sent = 0
        while sent * CHUNK < seconds:
            chunks = []
            for _ in range(chance.randint(1, 8)):
                spoken.append((f"w{FIRST_WORD + len(spoken)}", round((sent + len(chunks)) * CHUNK, 2)))
                chunks += [FIRST_WORD + len(spoken) - 1] * 2
            for value in chunks + [0] * chance.choice([8, 15, 30, 60]):
                await anyio.sleep_until(start + (sent := sent + 1) * CHUNK)
                yield level(value, CHUNK, RATE)
                # A drop in the instant of a planned roll-over goes unnoticed, so it is made again.
                done = sum(each.cause is not None for each in reconnects)
                if sent % 5 == 0 and done < drops and sent >= cuts[done] and emulator.drop():
                    watch()

    limits = Limits(nova_session=session_limit)
    async with Emulator(recognizer=Levels, realistic=True, record=False, limits=limits) as emulator:
        options |= emulator.settings | {"sample_rate": RATE, "on_reconnect": reconnects.append}
        start = anyio.current_time()
        if service == "transcribe":
            opening = transcribe.open(audio=microphone(), language_code="en-US", reconnect=True, **options)
            async with opening as session:
                async for result in session:
                    delay = anyio.current_time() - start - result.end_time
                    heard += [
                        (w.content, round(w.start_time, 2), delay)
                        for w in result.words
                        if not result.is_partial
                    ]
            return spoken, heard, reconnects
        opening = sonic.open(
            audio=microphone(), output_sample_rate=RATE, session_limit=session_limit, **options
        )
        async with opening as conversation:
            async for _ in conversation:
                pass
        return spoken, conversation.transcript, reconnects


def words_of(transcript, side):
    return [word for role, text in transcript if role == side for word in text.split()]
