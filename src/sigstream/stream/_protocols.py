"""One attempt at a request, over the protocol that the URL and the peer allow."""

from typing import Protocol

from ..codec import MAX_FRAME_SIZE
from ..errors import StreamConnectionError, StreamTimeoutError
from ..transport import (
    Http2Connection,
    Listener,
    Route,
    Socket,
    Timeouts,
    TunnelRefusedError,
    dial,
    http1_connection,
    websocket_connection,
)
from ._request import Request


class Attempt(Listener, Protocol):
    def sign(self) -> tuple[str, dict[str, str]]:
        """The URL and the headers, signed now."""


async def run(request: Request, route: Route, timeouts: Timeouts, attempt: Attempt) -> None:
    """Return when the response is complete. A request with a body falls back to HTTP/1.1."""
    url, method, plain = request.url, request.method.upper(), request.body is not None
    shared = url.authority, attempt, timeouts

    async def over_http1(sock: Socket, forwarded: bool = False) -> None:
        with sock:
            whole, headers = attempt.sign()
            headers |= route.proxy.headers if route.proxy and forwarded else {}
            await http1_connection()(sock, *shared).run(method, whole if forwarded else url.target, headers)

    if request.websocket:
        with await dial(route, ["http/1.1"], timeouts.connect) as sock:
            limit = max(request.max_frame_size, MAX_FRAME_SIZE) * 2
            return await websocket_connection()(sock, *shared, limit).run("GET", *attempt.sign())
    try:
        sock = await dial(route, ["h2", "http/1.1"] if plain else ["h2"], timeouts.connect)
    except TunnelRefusedError:
        if request.secure or not plain:
            raise
        return await over_http1(await dial(route, [], timeouts.connect, tunnel=False), forwarded=True)
    if request.secure and sock.protocol != "h2":
        return await over_http1(sock)
    with sock:
        connection = Http2Connection(sock, *shared)
        try:
            return await connection.run(method, url.target, attempt.sign()[1])
        except (StreamConnectionError, StreamTimeoutError):
            # Cleartext has no ALPN, so only trying tells. An HTTP/1.1 server acts on none of this.
            if not plain or not (connection.http1_required or not (request.secure or connection.greeted)):
                raise
    return await over_http1(await dial(route, ["http/1.1"], timeouts.connect))
