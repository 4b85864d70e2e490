"""One HTTP/1.1 request with a body of known length, on h11. The response may stream."""

import h11

from ..errors import StreamConnectionError
from ._connection import Connection, State


class Http1Connection(Connection):
    def _start(self, method: str, target: str, headers: dict[str, str]) -> None:
        self._h11 = h11.Connection(h11.CLIENT)
        # Events are read as they are, so no hop may compress them.
        fields = [*({"accept-encoding": "identity"} | headers).items()]
        self._head = self._h11.send(h11.Request(method=method, target=target, headers=fields))
        self._open()

    def _take_output(self) -> bytes:
        data = b"".join((self._head, *self._queue))
        self._queue.clear()
        self._head, self._backlog = b"", 0
        return data

    def _receive(self, data: bytes) -> None:
        self._h11.receive_data(data)
        try:
            self._handle_events()
        except h11.RemoteProtocolError as error:
            raise StreamConnectionError(
                f"{self._peer} broke the HTTP/1.1 protocol: {error!s:.200}"
            ) from error

    def _receive_eof(self) -> None:
        """Only a body with neither a length nor chunks ends here."""
        if self._h11.their_state is h11.SEND_BODY:
            self._h11.receive_data(b"")
            try:
                self._handle_events()
            except h11.RemoteProtocolError as error:
                raise self._lost(error) from error

    def _handle_events(self) -> None:
        while self._state is not State.STOPPED:
            match self._h11.next_event():
                case h11.Response(status_code=status, headers=headers):
                    fields = {name.decode("latin-1"): value.decode("latin-1") for name, value in headers}
                    self._listener.on_response(status, fields)
                case h11.Data(data=data):
                    self._deliver(bytes(data))
                case h11.EndOfMessage():
                    self._stop()
                case h11.InformationalResponse():
                    pass
                case _:
                    return

    def _farewell(self) -> None:
        """Closing the socket says it."""
