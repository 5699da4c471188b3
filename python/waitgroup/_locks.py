# SPDX-License-Identifier: MIT
"""Lock, RLock, RWLock and LockTable."""

import inspect
import operator
import zlib
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from typing import Any, Literal

from . import _core
from ._object import Extended, Handle, Object, Path, check_range, open_handle

Repair = Callable[[], object] | Literal[False] | None
TableRepair = Callable[[int], object] | Repair


def _check_repair(repair: TableRepair) -> None:
    if (
        inspect.iscoroutinefunction(repair)
        or inspect.isgeneratorfunction(repair)
        or inspect.isasyncgenfunction(repair)
    ):
        raise TypeError(f"repair must do its work before it returns, and {repair!r} does not")
    if not (callable(repair) or repair is False or repair is None):
        raise TypeError(f"repair must be a function, False or None, not {repair!r}")


class BaseLock(Extended, _core.Lock):
    """Any lock: a Lock, an RLock, a side of an RWLock, or one of a LockTable's.

    Use it in `with` or `async with`.
    """

    def __init__(self, handle: Handle, kind: int, repair: TableRepair, index: int = 0) -> None:
        self._handle = handle
        self._kind = kind
        self._repair = repair
        self._index = index
        self._attach()

    def _attach(self) -> None:
        _core.Lock.__init__(self, self._handle, self._kind, self._index, self._repair)

    def acquire_async(
        self, block: bool = True, timeout: float | None = None
    ) -> Coroutine[Any, Any, bool]:
        """As acquire(), but to be awaited. After a cancellation, nothing is held."""
        from . import _loop

        # An RLock is the calling task's, even if asyncio.wait_for() awaits this in another.
        return self._acquire_for(_loop.current_task(), timeout if block else 0)

    async def _acquire_for(self, task: object, timeout: float | None) -> bool:
        from . import _loop

        deadline = _loop.deadline_after(timeout)

        def attempt(lock: BaseLock) -> Coroutine[Any, Any, bool | None]:
            return _loop.wait(self._handle, deadline, lock._request, lambda r: lock._take(r, task))

        if self._reenter(task):
            return True
        # None means that a reader has found damage, which it must repair as a writer.
        while (taken := await attempt(self)) is None:
            writer = BaseLock(self._handle, _core.LOCK_EXCLUSIVE, self._repair)
            if not await attempt(writer):
                return False
            writer.release()
        return taken

    async def __aenter__(self) -> bool:
        return await self.acquire_async()

    async def __aexit__(self, *exception: object) -> None:
        self.release()


class _WholeLock(BaseLock):
    _KIND: int

    def __init__(
        self,
        name: str | None = None,
        *,
        path: Path | None = None,
        mode: int = 0o600,
        create: bool = True,
        any_owner: bool = False,
        repair: Repair = None,
    ) -> None:
        _check_repair(repair)
        handle = open_handle(_core.WG_TYPE_MUTEX, name, path, mode, create, any_owner)
        super().__init__(handle, self._KIND, repair)

    def locked(self) -> bool:
        """Return whether any live process holds the lock."""
        return bool(self.status().holders)


class Lock(_WholeLock):
    """A lock that is released when its process dies. help(waitgroup) explains the arguments.

    Threads exclude each other as processes do, and any thread of the holder may release it.
    """

    _KIND = _core.LOCK_EXCLUSIVE


class RLock(_WholeLock):
    """A Lock that the thread which holds it may take again, and must release as often.

    `async with` and acquire_async() go by the asyncio task instead, and keep other tasks out.
    """

    _KIND = _core.LOCK_REENTRANT


class RWLock(Object):
    """Two locks: `write` has one holder, and `read` has any number while `write` has none.

    A reader that finds damage takes `write` to run the repair, and then reads.
    """

    def __init__(
        self,
        name: str | None = None,
        *,
        path: Path | None = None,
        mode: int = 0o600,
        create: bool = True,
        any_owner: bool = False,
        repair: Repair = None,
    ) -> None:
        _check_repair(repair)
        self._handle = open_handle(_core.WG_TYPE_MUTEX, name, path, mode, create, any_owner)
        self.read = BaseLock(self._handle, _core.LOCK_SHARED, repair)
        self.write = BaseLock(self._handle, _core.LOCK_EXCLUSIVE, repair)


@dataclass(frozen=True)
class _WithoutIndex:
    repair: Callable[..., object]

    def __call__(self, index: int) -> object:
        return self.repair()


def _needs_argument(function: Callable[..., object]) -> bool:
    try:
        signature = inspect.signature(function)
    except ValueError:  # some built-in functions have none
        return False
    try:
        signature.bind()
    except TypeError:
        return True
    return False


class LockTable(Object):
    """`count` locks in one object, at 8 bytes each. `table[key]` is a lock.

    A table that exists keeps its own count, which len() gives. If `repair` needs an argument, it
    gets the index of the lock.
    """

    def __init__(
        self,
        count: int,
        name: str | None = None,
        *,
        path: Path | None = None,
        mode: int = 0o600,
        create: bool = True,
        any_owner: bool = False,
        repair: TableRepair = None,
    ) -> None:
        _check_repair(repair)
        check_range("count", count, 1, _core.WG_LOCKS_MAX)
        self._handle = open_handle(_core.WG_TYPE_LOCKS, name, path, mode, create, any_owner, count)
        self._repair = (
            _WithoutIndex(repair) if callable(repair) and not _needs_argument(repair) else repair
        )

    def __len__(self) -> int:
        return self._handle.lock_count()

    def index(self, key: int | str | bytes) -> int:
        """Return the index of a key's lock. Two keys may have the same one.

        An int is the index itself. For bytes, or a str in UTF-8, it is the key's CRC-32 modulo
        len(table), in every process and every release.
        """
        if isinstance(key, str):
            key = key.encode(errors="surrogateescape")
        if isinstance(key, bytes):
            return zlib.crc32(key) % len(self)
        if not hasattr(key, "__index__"):
            raise TypeError(f"a key of {self._handle.address} is an int, str or bytes, not {key!r}")
        if not 0 <= operator.index(key) < len(self):
            raise IndexError(f"{self._handle.address} has locks 0 to {len(self) - 1}, not {key}")
        return operator.index(key)

    def __getitem__(self, key: int | str | bytes) -> BaseLock:
        return BaseLock(self._handle, _core.LOCK_INDEXED, self._repair, self.index(key))
