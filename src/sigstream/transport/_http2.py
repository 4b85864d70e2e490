"""One HTTP/2 request, full duplex.

h2 compresses and validates the request's and the response's headers, and is then let go: it would hold
a fifth of an idle stream's memory, spend more on each DATA frame than signing it costs, and refuse a
stream that the protocol allows to finish after GOAWAY. The other frames are handled here.
"""

import struct

import h2.config
import h2.connection
import h2.events
import h2.exceptions
from h2.errors import ErrorCodes
from h2.settings import SettingCodes, Settings
from hpack import NeverIndexedHeaderTuple

from ..errors import StreamConnectionError
from ._connection import BATCH_SIZE, Connection, Listener, State
from ._dial import no_http2
from ._logs import quiet_hpack
from ._socket import Socket
from ._timeouts import Timeouts

# RFC 9113, section 6
_DATA, _HEADERS, _, _RST_STREAM, _SETTINGS, _PUSH, _PING, _GOAWAY, _WINDOW_UPDATE, _CONTINUATION = range(10)
_END_STREAM, _ACK, _END_HEADERS, _PADDED = 1, 1, 4, 8
_FIRST_WINDOW, _MAX_FRAME = 65_535, 16_384
_HEAD = struct.Struct(">IBI")  # length << 8 | type, flags, stream
_SETTING = struct.Struct(">HI")
_U31 = 0x7FFF_FFFF
_STREAM = 1
_WINDOW = 1 << 20
_CONFIG = h2.config.H2Configuration(header_encoding=None)


def _frame(kind: int, flags: int, stream: int, body: bytes = b"") -> bytes:
    return _HEAD.pack(len(body) << 8 | kind, flags, stream) + body


def _code_name(code: int) -> str:
    return ErrorCodes(code).name if code <= max(ErrorCodes) else f"error code {code}"


class Http2Connection(Connection):
    has_window = True

    def __init__(self, sock: Socket, peer: str, listener: Listener, timeouts: Timeouts) -> None:
        super().__init__(sock, peer, listener, timeouts)
        self._h2: h2.connection.H2Connection | None = None  # until the response has come
        self._partial = b""
        self.greeted = False  # whether the peer has shown that it speaks HTTP/2
        self.http1_required = False
        self._responded = self._in_header_block = self._last_block = False
        self._end_sent = self._closed = False
        self._body_left: int | None = None
        self._peer_initial_window = self._stream_window = self._connection_window = _FIRST_WINDOW
        self._held = memoryview(b"")  # taken from the queue, and waiting for the window
        self._unacknowledged = 0

    def _start(self, method: str, target: str, headers: dict[str, str]) -> None:
        scheme, host = "https" if self._socket.protocol else "http", headers.pop("host")
        fields = {":method": method, ":scheme": scheme, ":authority": host, ":path": target} | headers
        ours = {SettingCodes.ENABLE_PUSH: 0, SettingCodes.INITIAL_WINDOW_SIZE: _WINDOW}
        self._h2 = h2.connection.H2Connection(_CONFIG)
        self._h2.local_settings = Settings(initial_values=ours | {SettingCodes.MAX_HEADER_LIST_SIZE: 65_536})
        self._h2.initiate_connection()
        with quiet_hpack():
            self._h2.send_headers(_STREAM, [NeverIndexedHeaderTuple(*pair) for pair in fields.items()])
        self._send(
            self._h2.data_to_send() + _frame(_WINDOW_UPDATE, 0, 0, (_WINDOW - _FIRST_WINDOW).to_bytes(4))
        )
        self.expect("settings")
        self.expect("quiet")
        self._open()  # the default windows hold until the SETTINGS come (RFC 9113, section 3.4)

    def _take_output(self) -> bytes:
        size, queue = self._backlog, self._queue
        fits = size <= _MAX_FRAME and size <= self._stream_window and size <= self._connection_window
        if fits and len(queue) == 1 and not self._held:
            output = _HEAD.pack(size << 8, 0, _STREAM) + queue.pop()
        else:
            output, size = self._slice(min(self._stream_window, self._connection_window, 2 * BATCH_SIZE))
        self._backlog -= size
        self._stream_window -= size
        self._connection_window -= size
        if self._state is State.ENDED and not self._backlog and not self._end_sent:
            self._end_sent = True
            output += _frame(_DATA, _END_STREAM, _STREAM)
        return output

    def _slice(self, room: int) -> tuple[bytes, int]:
        parts: list[bytes | memoryview] = []
        size = 0
        while size < room and (self._held or self._queue):
            if not self._held:
                self._held = memoryview(b"".join(self._queue))
                self._queue.clear()
            piece = self._held[: min(room - size, _MAX_FRAME)]
            self._held = self._held[len(piece) :] or memoryview(b"")
            parts += (_HEAD.pack(len(piece) << 8, 0, _STREAM), piece)
            size += len(piece)
        return b"".join(parts), size

    def _receive(self, data: bytes) -> None:
        data = self._partial + data
        at, size = 0, len(data)
        while size - at >= 9 and self._state is not State.STOPPED:
            word, flags, stream = _HEAD.unpack_from(data, at)
            length, kind, stream = word >> 8, word & 0xFF, stream & _U31
            if not self.greeted and (kind not in (_SETTINGS, _GOAWAY) or length > _MAX_FRAME):
                raise no_http2(self._peer, f"it answered {data[:80].splitlines()[0]!r}")
            self.greeted = True
            if length > _MAX_FRAME:
                raise self._violation(f"a frame of {length} bytes")
            end = at + 9 + length
            if end > size:
                break
            if self._in_header_block != (kind == _CONTINUATION):
                raise self._violation("a header block that is broken up")
            if kind == _DATA:
                self._on_data(flags, stream, data[at + 9 : end])
            elif kind in (_HEADERS, _CONTINUATION):
                self._on_headers(kind, flags, stream, data[at:end])
            elif kind in (
                _RST_STREAM,
                _SETTINGS,
                _PUSH,
                _PING,
                _GOAWAY,
                _WINDOW_UPDATE,
            ):  # others are ignored
                self._on_control(kind, flags, stream, data[at + 9 : end])
            at = end
        self._partial = data[at:]

    def _on_data(self, flags: int, stream: int, body: bytes) -> None:
        self._unacknowledged += len(body)
        if stream != _STREAM or not self._responded:
            raise self._violation("DATA outside a response")
        if self._unacknowledged > _WINDOW:
            raise self._violation("DATA beyond the flow-control window")
        if flags & _PADDED:
            if not body or body[0] >= len(body):
                raise self._violation("more padding than data")
            body = body[1 : len(body) - body[0]]
        if self._body_left is not None:
            self._body_left -= len(body)
        if body:
            self._deliver(body)
        if flags & _END_STREAM:
            self._complete()
        elif self._unacknowledged >= _WINDOW // 4 and not self._paused:
            self._reopen_window()

    def _on_control(self, kind: int, flags: int, stream: int, body: bytes) -> None:
        number = int.from_bytes(body[:4]) & _U31
        if kind == _WINDOW_UPDATE and len(body) == 4 and number:
            if stream == _STREAM:
                self._stream_window += number
            elif not stream:
                self._connection_window += number
            if self._backlog:
                self._flush_and_offer_room()
        elif kind == _PING and len(body) == 8:
            if not flags & _ACK:
                self._send_reply(_frame(_PING, _ACK, 0, body))
        elif kind == _SETTINGS and not stream and not len(body) % _SETTING.size:
            if not flags & _ACK:
                self._on_settings(dict(_SETTING.iter_unpack(body)))
        elif kind == _RST_STREAM and len(body) == 4 and stream == _STREAM:
            self._closed, code = True, int.from_bytes(body)
            self._note_refusal(code)
            raise StreamConnectionError(
                f"{self._peer} reset the stream with {_code_name(code)} before its end"
            )
        elif kind == _GOAWAY and len(body) >= 8:
            code = int.from_bytes(body[4:8])
            if code or number < _STREAM:
                self._note_refusal(code)
                words = body[8:].decode(errors="replace")
                raise StreamConnectionError(
                    f"{self._peer} closed the connection with GOAWAY {_code_name(code)} {words}".rstrip()
                )
        else:
            raise self._violation(f"a malformed frame of type {kind}")

    def _on_headers(self, kind: int, flags: int, stream: int, frame: bytes) -> None:
        self._in_header_block = not flags & _END_HEADERS
        self._last_block |= kind == _HEADERS and bool(flags & _END_STREAM)
        if stream != _STREAM or not (self._h2 or self._last_block):
            raise self._violation("headers that are neither the response nor its trailers")
        try:
            with quiet_hpack():
                events = self._h2.receive_data(frame) if self._h2 else ()  # trailers are not read
        except h2.exceptions.H2Error as error:
            raise self._violation(str(error)) from error
        for event in events:
            if isinstance(event, h2.events.ResponseReceived):
                vars(self._h2).clear()  # it refers to itself, and would wait for a full collection
                self._h2 = None
                self._on_response(
                    {name.decode("latin-1"): text.decode("latin-1") for name, text in event.headers}
                )
        if self._last_block and not self._in_header_block:
            self._complete()

    def _on_settings(self, settings: dict[int, int]) -> None:
        """The others bound only headers, further streams, and frames larger than we send."""
        initial = settings.get(SettingCodes.INITIAL_WINDOW_SIZE, self._peer_initial_window)
        if (
            initial > _U31
            or not _MAX_FRAME <= settings.get(SettingCodes.MAX_FRAME_SIZE, _MAX_FRAME) < 1 << 24
        ):
            raise self._violation("a setting that is out of range")
        # This can take the window below zero (RFC 9113, section 6.9.2).
        self._stream_window += initial - self._peer_initial_window
        self._peer_initial_window = initial
        self._send_reply(_frame(_SETTINGS, _ACK, 0))
        self.satisfied("settings")
        self._flush_and_offer_room()

    def _on_response(self, headers: dict[str, str]) -> None:
        status = headers.pop(":status", "")
        if not (status.isascii() and status.isdigit() and len(status) == 3):
            raise self._violation(f"the status {status[:20]!r}")
        self._responded = True
        if (length := headers.get("content-length", "")).isdecimal():
            self._body_left = int(length)
        self._listener.on_response(int(status), headers)

    def _note_refusal(self, code: int) -> None:
        self.http1_required = code == ErrorCodes.HTTP_1_1_REQUIRED and not self._responded

    def _complete(self) -> None:
        self._closed = self._end_sent
        if self._body_left:
            raise self._violation(f"the body is {self._body_left:,} bytes short of its content-length")
        self._stop()

    def _violation(self, what: str) -> StreamConnectionError:
        return StreamConnectionError(f"{self._peer} broke the HTTP/2 protocol: {what}")

    def _receive_eof(self) -> None:
        """Only END_STREAM completes a response."""

    def _ping(self) -> None:
        self._send(_frame(_PING, 0, 0, bytes(8)))

    def _reopen_window(self) -> None:
        if self._unacknowledged:
            amount, self._unacknowledged = self._unacknowledged.to_bytes(4), 0
            self._send(_frame(_WINDOW_UPDATE, 0, 0, amount) + _frame(_WINDOW_UPDATE, 0, _STREAM, amount))

    def _farewell(self) -> None:
        reset = b"" if self._closed else _frame(_RST_STREAM, 0, _STREAM, ErrorCodes.CANCEL.to_bytes(4))
        self._send(reset + _frame(_GOAWAY, 0, 0, bytes(8)))
