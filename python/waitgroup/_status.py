# SPDX-License-Identifier: MIT
"""What status() returns."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class RunningTask:
    """A task that has run for `seconds` so far."""

    pid: int
    label: str
    seconds: float


@dataclass(frozen=True)
class Failure:
    """A task that ended with a `status` other than 0, one that `died`, or a cancel."""

    pid: int
    label: str
    status: int
    died: bool
    canceled: bool

    def __str__(self) -> str:
        who = f"{self.label!r} (pid {self.pid})" if self.label else f"pid {self.pid}"
        if self.canceled:
            return f"it was canceled by {who}"
        return f"{who} died" if self.died else f"{who} failed with status {self.status}"


@dataclass(frozen=True)
class Holder:
    """A process that holds `count` locks or permits. A reader's are `shared`."""

    pid: int
    count: int
    shared: bool


@dataclass(frozen=True)
class Status:
    """An object at one moment.

    count       a group's counter plus its tasks, a semaphore's free permits, or a table's locks
    limit       how many of a group's tasks may run at once, or 0 for any number
    failed      how many failures a group has. `failures` lists the first 64.
    owner_died  whether a lock awaits repair
    """

    tasks: tuple[RunningTask, ...]
    failures: tuple[Failure, ...]
    holders: tuple[Holder, ...]
    count: int
    limit: int
    waiters: int
    failed: int
    canceled: bool
    owner_died: bool


def from_snapshot(snapshot: tuple[Any, ...]) -> Status:
    tasks, failures, holders, *rest = snapshot
    return Status(
        tuple(RunningTask(*task) for task in tasks),
        tuple(Failure(*failure) for failure in failures),
        tuple(Holder(*holder) for holder in holders),
        *rest,
    )
