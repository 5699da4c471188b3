# SPDX-License-Identifier: MIT
"""Waiting in an asyncio loop: one waitset for each loop, and one request for each wait."""

import asyncio
import contextlib
import math
import os
import time
import weakref
from collections.abc import Callable
from typing import TypeVar

from . import _core
from ._object import Handle

Result = TypeVar("Result")


class _Wait:
    """A request, and the future that its coroutine awaits."""

    def __init__(self, request: _core.Request, loop: asyncio.AbstractEventLoop) -> None:
        self.request = request
        self.future: asyncio.Future[None] = loop.create_future()

    def wake(self) -> None:
        if not self.future.done():
            self.future.set_result(None)

    def abort(self) -> None:
        """Any thread may call this."""
        self.request.withdraw()
        with contextlib.suppress(RuntimeError):  # the loop is closed
            self.future.get_loop().call_soon_threadsafe(self.wake)


class _Reader:
    """A loop's waitset. Only the loop keeps this, so closing the loop withdraws its requests."""

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self.waits: dict[_core.Request, _Wait] = {}
        self.waitset = _core.Waitset()
        loop.add_reader(self.waitset.fileno(), self.deliver)

    def deliver(self) -> None:
        _deliver(self.waitset, self.waits)

    def __del__(self) -> None:
        for request in list(self.waits):
            request.withdraw()


_readers: weakref.WeakValueDictionary[int, _Reader] = weakref.WeakValueDictionary()
os.register_at_fork(after_in_child=_readers.clear)


def _deliver(waitset: _core.Waitset, waits: dict[_core.Request, _Wait]) -> None:
    while request := waitset.next():
        if request in waits:
            waits[request].wake()


def _waitset_of(
    loop: asyncio.AbstractEventLoop,
) -> tuple[_core.Waitset, dict[_core.Request, _Wait]]:
    reader = _readers.get(id(loop))
    if reader is None:
        reader = _readers[id(loop)] = _Reader(loop)
    return reader.waitset, reader.waits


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
    waitset, waits = _waitset_of(loop)
    own = _Wait(ask(waitset), loop)
    # A strong reference would keep an abandoned task alive, and so its request.
    abort = weakref.WeakMethod(own.abort)
    timer = None
    try:
        waits[own.request] = own
        handle.aborts.add(abort)
        _deliver(waitset, waits)
        left = deadline - time.monotonic()
        if not own.future.done() and left > 0 and not handle.is_closed:
            timer = None if left == math.inf else loop.call_later(left, own.wake)
            await own.future
            _deliver(waitset, waits)
        return take(own.request)
    finally:
        own.request.withdraw()
        waits.pop(own.request, None)
        handle.aborts.discard(abort)
        if timer:
            timer.cancel()
