"""Short ways to open and drive streams."""

import os
import ssl
from pathlib import Path

import anyio

from sigstream import Credentials, Message, stream
from sigstream.emulator import Call

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("SIGSTREAM_SHARED", ROOT.parent / "shared"))
KEYS = Credentials("EMULATORKEYID", "emulator-secret")


def open_stream(server, transport="http2", **options):
    url = server.url.replace("http", "ws", 1) if transport == "websocket" else server.url
    return stream.open(
        f"{url}/any", **{"service": "polly", "region": "us-east-1", "credentials": KEYS} | options
    )


def event(payload=b"x"):
    return Message.event("Test", payload)


def echo(emulator, times=1):
    return emulator.script(times=times).on_event(Call.send)


async def collect(events, into=None):
    into = [] if into is None else into
    async for each in events:
        into.append(each)
    return into


async def closed(call):
    assert await anyio.to_thread.run_sync(call.closed.wait, 30)
    return call


def server_context(authority, name="127.0.0.1", protocols=("h2", "http/1.1")):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name).configure_cert(context)
    context.set_alpn_protocols(protocols)
    return context


def client_context(authority):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    authority.configure_trust(context)
    return context
