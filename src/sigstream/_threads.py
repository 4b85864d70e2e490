"""Calls that may block, kept off the event loop."""

import inspect
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from contextvars import copy_context
from threading import Thread
from typing import Any, TypeVar

import anyio

from ._tasks import asyncio_loop

T = TypeVar("T")


async def in_thread(function: Callable[[], T]) -> T:
    """Run a call that may block for ever. If this is cancelled, the call is left to finish on its own.

    anyio's threads would keep the process from exiting, and forty stuck ones would stall every other call.
    """
    done, loop, outcome = anyio.Event(), asyncio_loop(), Future[T]()
    token: Any = anyio.lowlevel.current_token().native_token

    def run() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)
        with suppress(RuntimeError):  # the loop has closed
            (loop.call_soon_threadsafe if loop else token.run_sync_soon)(done.set)

    Thread(target=copy_context().run, args=(run,), daemon=True).start()
    await done.wait()
    return outcome.result()


async def call_anything(function: Callable[[], object]) -> object:
    """Call a user's sync or async function. A sync one may block, so it runs in a thread."""
    result = function() if inspect.iscoroutinefunction(function) else await in_thread(function)
    return await result if inspect.isawaitable(result) else result
