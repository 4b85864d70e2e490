"""One client on one workload, in a fresh process.

    measure.py CLIENT[+VARIANT] WORKLOAD URL CA SECRET [STREAMS]

It prints one JSON object. CPU time is the whole process's, from before the first connection.
"""

import asyncio
import hashlib
import json
import os
import struct
import sys
import time
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any

import adapters
import clients
import ours
from workloads import TELEPHONE, WORKLOADS

name, workload_name, url, ca, secret, *stream_count = sys.argv[1:]
client, _, variant = name.partition("+")
workload = WORKLOADS[workload_name]
STREAMS = int(stream_count[0]) if stream_count else workload.streams
CHUNK = workload.chunk[: workload.size // 4] if variant in TELEPHONE else workload.chunk
IDLE_SECONDS = 15  # one full round of pings
# These leave connecting and closing out, by starting once every stream is open.
STEADY = workload_name in ("idle", "few", "many", "latency", "livekit", "pipecat")
figures: dict[str, Any] = {}
sleep = asyncio.sleep


def status(field: str) -> int:
    line = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith(field))
    return int(line.split()[1])


class Gate:
    """Holds the streams until all have come, and notes the clocks at that moment."""

    def __init__(self) -> None:
        self._waiting, self._open = 0, asyncio.Event()

    async def wait(self) -> None:
        self._waiting += 1
        if self._waiting == STREAMS:
            if self is start and client == workload_name:
                await sleep(1)  # an adapter connects in the background
            self.cpu, self.wall = time.process_time(), time.monotonic()
            self.memory, self.threads = status("VmRSS"), status("Threads")
            self._open.set()
        await self._open.wait()


start, finish = Gate(), Gate()


async def chunks(index: int) -> AsyncIterator[bytes]:
    if STEADY:
        await start.wait()
    due = (start.wall if STEADY else time.monotonic()) + workload.pace * index / STREAMS
    for number in range(workload.chunks):
        if workload.pace and (number or STEADY):
            await sleep(max(0, due - time.monotonic()))
        if workload.role == "timed":
            # At a given number of streams, a chunk is late from when it was due, and not from `send`.
            stamp = struct.pack("d", due if stream_count else time.monotonic())
            yield stamp.hex().encode() + CHUNK[16:] if variant in TELEPHONE else stamp + CHUNK[8:]
        else:
            yield CHUNK
        due += workload.pace
    if workload_name == "idle":
        await sleep(start.wall + IDLE_SECONDS - time.monotonic() + 0.5)
    if STEADY:
        await finish.wait()


async def nothing() -> AsyncIterator[bytes]:
    return
    yield


async def main() -> None:
    global sleep
    began, module = time.monotonic(), {"sigstream": ours, workload_name: adapters}.get(client, clients)
    stream = getattr(module, client.replace("-", "_"))(
        clients.Target(url, ca, workload.role, secret, variant)
    )
    figures["import"] = time.monotonic() - began
    if workload_name == "idle":
        # So that what only the first stream costs is not counted as memory per stream.
        await stream(nothing())
    memory, cpu, received = status("VmRSS"), time.process_time(), []

    async def one(index: int) -> None:
        if STEADY:
            await sleep(index * 0.006)  # calls arrive one by one
        received.append(await stream(chunks(index)))

    if variant == "trio":
        sleep = trio.sleep
        async with trio.open_nursery() as nursery:
            for index in range(STREAMS):
                nursery.start_soon(one, index)
    else:
        await asyncio.gather(*map(one, range(STREAMS)))
    figures.update(cpu=time.process_time() - cpu, wall=time.monotonic() - began, received=sum(received))
    if STEADY:
        figures.update(cpu=finish.cpu - start.cpu, wall=finish.wall - start.wall, threads=finish.threads)
        figures["kb"] = (finish.memory - memory) / STREAMS
    if variant in TELEPHONE:
        from sigstream.audio import AudioFormat, Converter

        sent = Converter(AudioFormat(8000, 1, "mulaw"), 1).convert(CHUNK * workload.chunks)
        figures["sha256"] = hashlib.sha256(sent).hexdigest()
    print(json.dumps(figures), flush=True)
    os._exit(0)  # some clients hang or complain on their way out


os.environ.update(
    AWS_CA_BUNDLE=ca,
    AWS_EC2_METADATA_DISABLED="true",
    AWS_CONFIG_FILE=os.devnull,
    AWS_SHARED_CREDENTIALS_FILE=os.devnull,
    NO_PROXY="*",
    DO_NOT_TRACK="1",
    HF_HUB_OFFLINE="1",
    ORT_DISABLE_TELEMETRY="1",
    OTEL_SDK_DISABLED="true",
)
if variant == "trio":
    import trio

    trio.run(main)
elif variant == "uvloop":
    import uvloop

    uvloop.run(main())
else:
    asyncio.run(main())
