# SPDX-License-Identifier: MIT
"""Waiting in an asyncio loop: one waitset for each loop, and one request for each wait."""

import asyncio
import contextlib
import functools
import math
import os
import time
import weakref
from collections.abc import Callable
from typing import TypeVar

from . import _core
from ._object import Handle

Result = TypeVar("Result")


class _Reports:
    """A loop's waitset. Only the loop and its waits keep it, so it goes when they do."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.loop = loop
        self.waitset = _core.Waitset()
        self.futures: dict[_core.Request, asyncio.Future[None]] = {}
        loop.add_reader(self.waitset.fileno(), self.deliver)

    def deliver(self) -> None:
        while request := self.waitset.next():
            _resolve(self.futures.get(request))


_by_loop: weakref.WeakValueDictionary[int, _Reports] = weakref.WeakValueDictionary()
os.register_at_fork(after_in_child=_by_loop.clear)


def _resolve(future: asyncio.Future[None] | None) -> None:
    if future and not future.done():
        future.set_result(None)


def _wake(reference: weakref.ref[asyncio.Future[None]]) -> None:
    """For any thread. A strong reference would keep an abandoned task, and so its request."""
    if future := reference():
        with contextlib.suppress(RuntimeError):  # the loop is closed
            future.get_loop().call_soon_threadsafe(_resolve, future)


def current_task() -> object:
    """The asyncio task that is running, or else an object that is no task."""
    try:
        return asyncio.current_task() or object()
    except RuntimeError:
        return object()


def deadline_after(timeout: float | None) -> float:
    if timeout is not None and math.isnan(timeout):
        raise ValueError("a timeout cannot be NaN")
    return math.inf if timeout is None else time.monotonic() + timeout


async def wait(
    handle: Handle,
    deadline: float,
    ask: Callable[[_core.Waitset], _core.Request],
    take: Callable[[_core.Request], Result],
) -> Result:
    """Make a request, and take it once it is reported, its time is up, or its handle is closed."""
    loop = asyncio.get_running_loop()
    reports = _by_loop.get(id(loop))
    if reports is None:
        reports = _by_loop[id(loop)] = _Reports(loop)
    future = loop.create_future()
    wake = functools.partial(_wake, weakref.ref(future))
    request = timer = None
    try:
        handle.wakers.add(wake)
        request = ask(reports.waitset)
        reports.futures[request] = future
        reports.deliver()
        if not future.done() and (left := deadline - time.monotonic()) > 0:
            timer = None if left == math.inf else loop.call_later(left, _resolve, future)
            await future
            reports.deliver()
        return take(request)
    finally:
        if request:
            request.withdraw()
            reports.futures.pop(request, None)
        if timer:
            timer.cancel()
        handle.wakers.discard(wake)
