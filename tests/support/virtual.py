"""Hours in a moment: trio's virtual clock, with the wall clock following it."""

import time
from types import SimpleNamespace

import trio.testing
from anyio import to_thread


def run(monkeypatch, main, start=1_800_000_000):
    async def inline(function, *arguments, **_):
        # While a thread worked, the clock would jump ahead.
        return function(*arguments)

    def inline_thread(target, args, daemon):
        return SimpleNamespace(start=lambda: target(*args))

    clock = trio.testing.MockClock(autojump_threshold=0)
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: start + clock.current_time())
        patch.setattr(to_thread, "run_sync", inline)
        patch.setattr("sigstream._threads.Thread", inline_thread)
        return trio.run(main, clock=clock)
