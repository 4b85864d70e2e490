"""The incremental decoder."""

import struct
from collections.abc import Iterator
from zlib import crc32

from ..errors import ChecksumError, FramingError, TruncatedError
from ._headers import CACHED_BLOCK_SIZE, HeaderValue, decode_headers
from ._message import OVERHEAD, Message

MAX_FRAME_SIZE = 64 << 20
PRELUDE_SIZE = 12

_unpack_prelude = struct.Struct(">III").unpack_from
_unpack_crc = struct.Struct(">I").unpack_from
_CACHED_BLOCKS = 8
_NO_HEADERS: dict[str, HeaderValue] = {}


class Decoder:
    """Turns bytes, split anywhere, into messages. The first error is permanent."""

    def __init__(self, *, max_frame_size: int = MAX_FRAME_SIZE) -> None:
        self._max_frame_size = max_frame_size
        self._buffer = bytearray()
        self._needed = PRELUDE_SIZE
        self._offset = 0
        self._error: FramingError | None = None
        # A stream's header blocks repeat byte for byte.
        self._blocks: dict[bytes, dict[str, HeaderValue]] = {}

    def feed(self, data: bytes | bytearray | memoryview) -> Iterator[Message]:
        """Take `data` and return the messages that it completes.

        Raises:
            FramingError: from the iterator, after the good messages that precede the damage.
        """
        messages: list[Message] = []
        if self._error is None:
            if self._buffer:
                self._buffer.extend(data if type(data) is bytes else bytes(data))
                if len(self._buffer) < self._needed:
                    return iter(messages)
                data, self._buffer = self._buffer, bytearray()
            try:
                self._parse(bytes(data), messages)
                return iter(messages)
            except FramingError as error:
                self._error = error
        return _then_raise(messages, self._error)

    def close(self) -> None:
        """Declare the end of the input.

        Raises:
            TruncatedError: if it ends inside a frame.
        """
        if self._error is None and self._buffer:
            whole = "its 12-byte prelude" if self._needed == PRELUDE_SIZE else f"{self._needed:,} bytes"
            self._error = TruncatedError(
                f"The stream was truncated inside a frame, after {len(self._buffer):,} of {whole}"
            )
            self._error.offset = self._offset
        if self._error:
            raise self._error

    def _parse(self, data: bytes, messages: list[Message]) -> None:
        at, size, needed = 0, len(data), PRELUDE_SIZE
        limit, new = self._max_frame_size, Message.__new__
        last_block, headers = None, _NO_HEADERS
        try:
            while size - at >= PRELUDE_SIZE:
                total, block_size, check = _unpack_prelude(data, at)
                if crc32(data[at : at + 8]) != check:
                    raise ChecksumError("Prelude checksum mismatch: damaged data, or not an event stream")
                if not OVERHEAD + block_size <= total <= limit:
                    raise self._bad_length(total, block_size)
                if (following := at + total) > size:
                    needed = total
                    break
                end = following - 4
                if crc32(data[at:end]) != _unpack_crc(data, end)[0]:
                    raise ChecksumError("Message checksum mismatch: the frame was damaged on its way")
                body = at + PRELUDE_SIZE + block_size
                if (block := data[at + PRELUDE_SIZE : body]) != last_block:
                    last_block, headers = block, self._blocks.get(block) or self._decode_block(block)
                # Skips __init__, whose checks cost as much as the CRC.
                message = new(Message)
                message.headers = headers.copy()
                message.payload = data[body:end]
                messages.append(message)
                at = following
        except FramingError as error:
            error.offset = self._offset + at
            raise
        self._offset += at
        if at < size:
            self._buffer += data[at:]
            self._needed = needed

    def _decode_block(self, block: bytes) -> dict[str, HeaderValue]:
        headers = decode_headers(block)
        if len(block) <= CACHED_BLOCK_SIZE:
            if len(self._blocks) >= _CACHED_BLOCKS:
                self._blocks.clear()
            self._blocks[block] = headers
        return headers

    def _bad_length(self, total: int, block_size: int) -> FramingError:
        if total > self._max_frame_size:
            return FramingError(
                f"A frame of {total:,} bytes is over the limit of {self._max_frame_size:,}; "
                "raise max_frame_size if that is expected"
            )
        return FramingError(f"A frame length of {total:,} is too short for {block_size:,} bytes of headers")


def starts_with_frame(data: bytes | bytearray) -> bool:
    """Whether `data` opens with an intact prelude."""
    return len(data) >= PRELUDE_SIZE and crc32(data[:8]) == _unpack_crc(data, 8)[0]


def _then_raise(messages: list[Message], error: FramingError) -> Iterator[Message]:
    yield from messages
    raise error
