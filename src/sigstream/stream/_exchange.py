"""One stream, from its first attempt to its outcome."""

import logging
import time
from collections.abc import Awaitable, Callable

import anyio

from .._tasks import Wakeup
from ..codec import PRELUDE_SIZE, starts_with_frame
from ..config import Settings
from ..errors import (
    ServiceError,
    SigStreamError,
    StreamClosedError,
    StreamConnectionError,
    TruncatedError,
)
from ..signing import Chain, Credentials, SigV4Signer
from ..transport import Connection, dial
from ..transport._connection import close_timeout
from . import _retry
from ._failures import from_response, redact
from ._reader import LiveReader
from ._request import EVENT_STREAM, Request
from ._state import Outcome, Response, Stats
from ._writer import LiveWriter

logger = logging.getLogger("sigstream.stream")

_MAX_REFUSAL = 65_536
_REFUSAL_WAIT = 2.0


class Exchange:
    """Runs the attempts, and listens to the connection of each on behalf of the two halves."""

    def __init__(self, request: Request, settings: Settings, credentials: Credentials | None) -> None:
        self._request = request
        self._settings = settings
        self.credentials = credentials
        self._signer = SigV4Signer(credentials, settings.region, request.service) if credentials else None
        self._route = settings.route(request.url.hostname, request.url.port, request.secure)
        self.outcome, self.stats = Outcome(), Stats()
        self.writer = LiveWriter(request, self.outcome, self.stats, self._await_response)
        self.reader = LiveReader(
            request.max_frame_size, self.outcome, self.stats, self._on_wait, self._resume
        )
        self._changed = Wakeup()
        self._opened = self._closing = False
        self._response_due = request.body is not None
        # These belong to the current attempt.
        self._connection: Connection | None = None
        self._chain: Chain | None = None
        self._response: Response | None = None
        self.accepted = self._greeted = self._input_sent = False
        self._responded_at = 0.0
        self._doubtful_body = bytearray()

    @property
    def request_id(self) -> str | None:
        return self._response.request_id if self._response else None

    async def opened(self) -> None:
        while not self._opened and not self.outcome.done:
            await self._changed.wait()
        if not self._opened:
            self.outcome.raise_error()

    async def response(self) -> Response:
        self._on_wait()
        while not (self.accepted and self._response):
            self.outcome.raise_error()
            await self._changed.wait()
        return self._response

    async def close(self, end: Callable[[], Awaitable[None]] | None = None) -> None:
        """End the input, by `end` if given, and let the service finish. Raises an error nobody has seen."""
        seconds = self._settings.timeouts.close
        self._closing = True
        self._keep_flowing()
        if self._request.body is None and not self.outcome.done:
            with anyio.move_on_after(seconds):
                await (end or self.writer.end)()
                while not self.outcome.done:
                    await self._changed.wait()
            self._conclude(close_timeout(self._request.url.authority, seconds))
        elif not self.accepted and not self.outcome.done:
            await self.response()
        if not self.outcome.reported:
            self.outcome.raise_error()

    def abandon(self) -> None:
        self._conclude(StreamClosedError("The stream was closed before it had finished"))

    def release(self) -> None:
        """Break the reference cycles, so that the stream's memory is freed without a full collection."""
        self.outcome.release()
        self.reader.release()
        self.writer.release()

    async def run(self) -> None:
        url, key_id = self._request.url, self.credentials and self.credentials.access_key_id
        peer = (url.scheme, url.authority, key_id)
        try:
            for attempt in range(1, self._settings.max_attempts + 1):
                offset = _retry.clock_offset(peer)
                logger.debug("Connecting to %s://%s, attempt %d", url.scheme, url.authority, attempt)
                if (error := await self._attempt(offset)) is None:
                    break
                skewed = self.writer.replayable and _retry.learn_skew(
                    peer, offset, error, self._response, self._responded_at
                )
                if attempt == self._settings.max_attempts or not (skewed or self._may_retry(error)):
                    break
                logger.info("Retrying %s after %s", url.authority, _kind(error))
                self.stats.retries += 1
                self.accepted = False
                await anyio.sleep(0 if skewed else _retry.backoff(attempt, error))
            self._conclude(error)
        except Exception as unexpected:
            failure = StreamConnectionError(f"The stream failed: {unexpected!r}", retryable=False)
            failure.__cause__ = unexpected
            self._conclude(failure)
        finally:
            self.abandon()

    def _may_retry(self, error: SigStreamError) -> bool:
        # A WebSocket is refused after its upgrade, so only the service's own word allows a retry then.
        refused = not self.accepted or isinstance(error, ServiceError)
        return self.writer.replayable and refused and _retry.worth_retrying(error)

    async def _attempt(self, clock_offset: float) -> SigStreamError | None:
        self._response, self.accepted, self._greeted = None, False, False
        self._doubtful_body.clear()
        self.reader.restart()
        self._input_sent = False
        error: SigStreamError | None = None
        try:
            await (await self._connect(clock_offset)).run()
        except SigStreamError as caught:
            error = caught
        if self._response and not self.accepted:
            return from_response(self._response, bytes(self._doubtful_body))
        if error is None or isinstance(error, StreamConnectionError):
            try:
                self.reader.finish()
            except TruncatedError as truncated:
                truncated.args = (f"{error}. {truncated}",) if error else truncated.args
                truncated.__cause__ = error
                return truncated
        if error is None and self._request.outlasts_input and not self._input_sent:
            return StreamConnectionError("The service closed the stream before the input had ended")
        return error

    async def _connect(self, clock_offset: float) -> Connection:
        request, timeouts = self._request, self._settings.timeouts
        sock = await dial(self._route, "http/1.1" if request.websocket else "h2", timeouts.connect)
        try:
            signed = request.sign(self._signer, clock_offset)
            if self._signer and request.sign_events and request.body is None:
                self._chain = Chain(self._signer._keys, signed.signature, clock_offset)
            self._connection = request.connection(signed, sock, self, timeouts)
        except BaseException:
            sock.close()
            raise
        return self._connection

    def _conclude(self, error: SigStreamError | None) -> None:
        if self.outcome.done:
            return
        if isinstance(error, ServiceError) and self._response:
            error.request_id = error.request_id or self._response.request_id
            if self._request.is_transient and self._request.is_transient(error):
                error.retryable = True
        if error:
            redact(error, self._request.api_key, self.credentials.session_token if self.credentials else None)
        self.outcome.done, self.outcome.error = True, error
        self.writer.detach()
        self.writer.forget()
        logger.debug("Stream ended: %s, %s", _kind(error) if error else "complete", self.stats)
        for wakeup in (self._changed, self.writer.changed, self.reader.changed):
            wakeup.notify()

    def _on_wait(self) -> None:
        if not self._response_due:
            self._await_response()

    def _await_response(self) -> None:
        """Start the response's deadline. Not before it is needed: some services wait for input."""
        self._response_due = True
        if self._connection and self._greeted and self._response is None:
            advice = "" if self.stats.events_sent or self._request.body else "; it may be waiting for input"
            self._connection.expect(self._settings.timeouts.response, "response", "the response", advice)

    def _resume(self) -> None:
        if self._connection:
            self._connection.resume()

    def _keep_flowing(self) -> None:
        if self._closing and self.reader.full:
            self.reader.drop_unread()
            self._resume()

    # The connection's listener.

    def on_open(self) -> None:
        assert self._connection
        self._opened = self._greeted = True
        self.writer.attach(self._connection, self._chain)
        if self._response_due:
            self._await_response()
        self._changed.notify()

    def on_response(self, status: int, headers: dict[str, str]) -> None:
        assert self._connection
        logger.debug("Response %d from %s", status, self._request.url.authority)
        self._response, self._responded_at = Response(status, headers), time.time()
        if self._request.websocket:
            self.accepted = status == 101
        elif status >= 300:
            self.writer.detach()
            self._connection.end(expect_finish=False)  # some servers hold the body back until then
            self._connection.expect(_REFUSAL_WAIT, "response", "the refusal's body")
        elif headers.get("content-type", EVENT_STREAM).lower().startswith(EVENT_STREAM):
            self._accept()
        else:
            self._connection.expect(self._settings.timeouts.response, "response", "an event")

    def _accept(self) -> None:
        assert self._connection
        self.accepted = True
        self._connection.satisfied()
        self.writer.forget()
        self._changed.notify()

    def on_data(self, data: bytes) -> None:
        if not self.accepted and not (data := self._examine(data)):
            return
        try:
            self.reader.feed(data)
        finally:
            if self.stats.events_received:
                self.writer.forget()
        if self.reader.full and self._connection:
            self._connection.pause()
            self._keep_flowing()

    def _examine(self, data: bytes) -> bytes:
        """Collect a body that is not labelled an event stream, and hand it over if it is one after all."""
        assert self._response
        assert self._connection
        body, fresh = self._doubtful_body, len(self._doubtful_body) < PRELUDE_SIZE
        body += data
        if (
            self._response.status < 300
            and not self._request.websocket
            and fresh
            and len(body) >= PRELUDE_SIZE
        ):
            if starts_with_frame(body):
                self._accept()
                return bytes(body)
            self._connection.expect(_REFUSAL_WAIT, "response", "the rest of the body")
        if len(body) > _MAX_REFUSAL:
            raise from_response(self._response, bytes(body))
        return b""

    def on_room(self) -> None:
        self.writer.changed.notify()

    def on_stop(self) -> None:
        self._input_sent = bool(self.writer.ended and self._connection and self._connection.flushed)
        self._connection = None
        self.writer.detach()


def _kind(error: SigStreamError) -> str:
    return ascii(error.code) if isinstance(error, ServiceError) else type(error).__name__
