# SPDX-License-Identifier: MIT
"""WaitGroup."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from . import _core
from ._object import INT32_MAX, Extended, Path, check_range, open_handle
from ._status import Failure, from_snapshot

if TYPE_CHECKING:
    from multiprocessing.context import BaseContext
    from multiprocessing.process import BaseProcess


def encode_label(label: str | None) -> bytes:
    return os.fsencode(label or "").replace(b"\0", b"\\0")


class WaitGroup(Extended, _core.Group):
    """Work that processes can wait for. help(waitgroup) explains the common arguments.

    Work is a task, whose death is noticed, or a unit in the counter, which belongs to nobody.
    A new group's counter starts at `count`. `limit` sets how many tasks may run at once, for
    every user of the group, and 0 removes the limit.
    """

    def __init__(
        self,
        name: str | None = None,
        *,
        count: int = 0,
        limit: int | None = None,
        path: Path | None = None,
        mode: int = 0o600,
        create: bool = True,
        any_owner: bool = False,
    ) -> None:
        check_range("count", count, 0, INT32_MAX)
        check_range("limit", limit or 0, 0, INT32_MAX)
        self._handle = open_handle(_core.WG_TYPE_GROUP, name, path, mode, create, any_owner, count)
        self._attach()
        if limit is not None:
            self._set_limit(limit)

    def _attach(self) -> None:
        _core.Group.__init__(self, self._handle)

    def add(self, delta: int = 1) -> None:
        """Add to the counter. Nothing takes that back if this process dies."""
        self._add(delta)

    def done(self) -> None:
        """Take 1 from the counter. Raise ValueError if it is 0."""
        self._add(-1)

    def wait(self, timeout: float | None = None, fail_fast: bool = False) -> bool:
        """Wait until the counter is 0 and no task runs, and return True.

        Return False if `timeout` seconds pass first. Raise GroupError if a task has failed or
        died since the last clear(). With `fail_fast`, raise it without waiting for the others.
        """
        return self._wait(timeout, fail_fast)

    async def wait_async(self, timeout: float | None = None, fail_fast: bool = False) -> bool:
        """As wait(), but to be awaited."""
        from . import _loop

        deadline = _loop.deadline_after(timeout)
        return await _loop.wait(
            self._handle, deadline, lambda waitset: self._request(waitset, fail_fast), self._take
        )

    def cancel(self, label: str | None = None) -> None:
        """Record a failure, and refuse new tasks until clear(). Running tasks are not stopped."""
        self._cancel(encode_label(label))

    @property
    def canceled(self) -> bool:
        """Whether the group is canceled. It is cheap enough for a worker's inner loop."""
        return self._canceled()

    def clear(self) -> tuple[Failure, ...]:
        """Forget the failures and any cancel, and return the first 64 of those failures."""
        return from_snapshot(self._take_failures()).failures

    def task(
        self, label: str | None = None, *, claim: bool = False, timeout: float | None = None
    ) -> _core.Task:
        """Return a task for a `with` block. It fails on any exception, or if the process dies.

        Entering the block waits while the group is at its limit, and raises TimeoutError after
        `timeout` seconds. It raises GroupError if the group is canceled. With `claim`, the task
        takes the place of one unit in the counter.
        """
        return _core.Task(self._handle, encode_label(label), claim, timeout)

    def start(
        self,
        target: Callable[..., object],
        args: Iterable[Any] = (),
        kwargs: Mapping[str, Any] | None = None,
        *,
        label: str | None = None,
        daemon: bool | None = None,
        context: BaseContext | None = None,
    ) -> BaseProcess:
        """Run `target(*args, **kwargs)` as a task, in a new Process, and return that.

        The task is counted by the time this returns. So the call waits for the child to start
        up, and while the group is at its limit. It raises GroupError if the group is canceled.
        If it is interrupted, it kills the child, which may be recorded as a death.

        The task ends when the target returns, even if the target has left threads running. Its
        label is the target's name by default. `context` chooses the start method.
        """
        from . import _start

        label = getattr(target, "__name__", None) if label is None else label
        return _start.start(self, label, target, tuple(args), dict(kwargs or {}), daemon, context)
