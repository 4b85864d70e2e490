"""Servers that misbehave on purpose. They use blocking sockets in threads, and none of our transport."""

import select
import socket
import threading
from contextlib import suppress

import hpack
from hyperframe import frame as frames
from websockets.server import ServerProtocol

EVENT_STREAM = "application/vnd.amazon.eventstream"


class Peer:
    def __init__(self, play, tls=None):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}"
        self.connections = 0
        self._sockets, self._threads, self._failures = [], [], []
        self._closing = False
        self._acceptor = threading.Thread(target=self._accept, args=(play, tls))
        self._acceptor.start()

    def _accept(self, play, tls):
        while True:
            sock, _ = self._listener.accept()
            if self._closing:
                return sock.close()
            self.connections += 1
            self._sockets.append(sock.dup())
            self._threads.append(
                threading.Thread(target=self._serve, args=(play, tls, sock, self._sockets[-1]))
            )
            self._threads[-1].start()

    def _serve(self, play, tls, sock, handle):
        try:
            with suppress(OSError, EOFError), sock, tls.wrap_socket(sock, True) if tls else sock as served:
                play(served)
                handle.shutdown(socket.SHUT_WR)
                hold(served)  # closing with unread input would reset the connection
        except BaseException as error:
            self._failures.append(error)
        finally:
            handle.close()

    def join(self):
        for thread in self._threads:
            thread.join(30)

    def close(self):
        self._closing = True
        socket.create_connection(("127.0.0.1", self.port)).close()
        self._acceptor.join()
        self._listener.close()
        for sock in self._sockets:
            with suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
        self.join()
        if self._failures:
            raise self._failures[0]


def hold(sock):
    """Read until the client leaves, and say nothing."""
    while sock.recv(65_536):
        pass


def read_exactly(sock, count):
    data = b""
    while len(data) < count:
        if not (more := sock.recv(count - len(data))):
            raise EOFError
        data += more
    return data


def read_head(sock):
    data = b""
    while not data.endswith(b"\r\n\r\n"):
        data += read_exactly(sock, 1)
    return data


class Http2:
    """The server's side, frame by frame."""

    def __init__(self, sock, settings=None):
        self.sock, self._encoder, self.body = sock, hpack.Encoder(), b""
        read_exactly(sock, 24)
        self.send(frames.SettingsFrame(settings=settings or {}))
        self.headers = dict(hpack.Decoder().decode(self.until(frames.HeadersFrame).data))

    def send(self, *outgoing):
        self.sock.sendall(b"".join(frame.serialize() for frame in outgoing))

    def read(self):
        frame, length = frames.Frame.parse_frame_header(memoryview(read_exactly(self.sock, 9)))
        frame.parse_body(memoryview(read_exactly(self.sock, length)))
        if isinstance(frame, frames.DataFrame):
            self.body += frame.data
        return frame

    def until(self, kind, flag=None):
        while not (isinstance(frame := self.read(), kind) and (flag is None or flag in frame.flags)):
            pass
        return frame

    def until_end(self):
        self.until(frames.DataFrame, "END_STREAM")

    def respond(self, status=200, headers=None, end=False):
        block = self._encoder.encode({":status": str(status), "content-type": EVENT_STREAM} | (headers or {}))
        self.send(frames.HeadersFrame(1, block, flags=["END_HEADERS", *["END_STREAM"] * end]))

    def data(self, data, end=False):
        self.send(frames.DataFrame(1, data, flags=["END_STREAM"] * end))


class WebSocket:
    def __init__(self, sock):
        self.sock, self.protocol = sock, ServerProtocol()
        self.protocol.receive_data(read_head(sock))
        (self.request,) = self.protocol.events_received()
        self.protocol.send_response(self.protocol.accept(self.request))
        self.flush()

    def flush(self):
        self.sock.sendall(b"".join(self.protocol.data_to_send()))

    def read(self):
        while not (events := self.protocol.events_received()):
            self.protocol.receive_data(read_exactly(self.sock, 1))
        return events[0]


def tunnel(login=None, seen=None):
    """A CONNECT proxy that reaches loopback only."""

    def play(sock):
        head = read_head(sock).decode()
        if seen is not None:
            seen.append(head)
        if login and f"Proxy-Authorization: Basic {login}\r\n" not in head:
            return sock.sendall(b"HTTP/1.1 407 Proxy Authentication Required\r\n\r\n")
        with socket.create_connection(("127.0.0.1", int(head.split()[1].rpartition(":")[2]))) as upstream:
            sock.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            other = {sock: upstream, upstream: sock}
            while True:
                for source in select.select(other, [], [])[0]:
                    if not (data := source.recv(65_536)):
                        return None
                    other[source].sendall(data)

    return play
