"""Feeding a session from its `audio=` source, in the background."""

from collections.abc import Awaitable, Callable

import anyio

from ..errors import ConfigurationError, StreamClosedError
from ._source import Source


def keep_alive_gap(setting: object, usual: float) -> float | None:
    """The seconds without audio after which `keep_alive=setting` sends silence; None for never."""
    if isinstance(setting, bool):
        return usual if setting else None
    if not isinstance(setting, int | float) or not 0 < setting < 1e9:
        raise ConfigurationError(f"keep_alive is True, False or seconds above zero, not {setting!r}")
    return setting


class Pump:
    """Plays a source, then ends the input.

    If the source fails, the input ends too, so that what it did give is not lost. The failure waits
    for `raise_failure`.
    """

    def __init__(self) -> None:
        self._scope = anyio.CancelScope()
        self._failure: Exception | None = None
        self._seen: Exception | None = None

    async def run(
        self,
        source: Source,
        send: Callable[[bytes], Awaitable[None]],
        end: Callable[[], Awaitable[None]],
        chunk_seconds: float,
    ) -> None:
        with self._scope:
            try:
                await source.play(send, chunk_seconds)
            except Exception as error:
                # A chunk that was already due can meet the end that stopped us.
                if not (self._scope.cancel_called and isinstance(error, StreamClosedError)):
                    self.keep(error)
        try:
            await end()
        except Exception as error:
            self.keep(error)

    def stop(self) -> None:
        self._scope.cancel()

    def keep(self, error: Exception) -> None:
        """Hold an error from a background task for the caller."""
        self._failure = self._failure or error

    def acknowledge(self, error: Exception) -> None:
        """The caller has met `error` elsewhere, and need not get it again."""
        self._seen = error

    def release(self) -> None:
        """Forget an error that the caller has had, since its traceback holds the caller's frames."""
        if self._failure is self._seen:
            self._failure = None
        self._seen = None

    def raise_failure(self) -> None:
        if self._failure and self._failure is not self._seen:
            self._seen = self._failure
            raise self._failure
