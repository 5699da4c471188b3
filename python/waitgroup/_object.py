# SPDX-License-Identifier: MIT
"""What every class has: opening, pickling, closing and removing."""

import errno
import operator
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from . import _core
from ._errors import error_for, group_error
from ._status import Status, from_snapshot

Path = str | bytes | os.PathLike[str] | os.PathLike[bytes]

INT32_MAX = 2**31 - 1
_NOUNS = {
    _core.WG_TYPE_GROUP: "group",
    _core.WG_TYPE_MUTEX: "lock",
    _core.WG_TYPE_SEM: "semaphore",
    _core.WG_TYPE_LOCKS: "lock table",
}


def _absolute(path: str) -> str:
    """Unlike abspath(), this keeps a `..`, which may follow a symbolic link."""
    return path if os.path.isabs(path) else os.path.join(os.getcwd(), path)


def _file_of(name: str) -> str:
    return os.path.join(_absolute(_core.directory()), "wg." + name.removeprefix("/"))


@dataclass(frozen=True)
class Address:
    """Where an object is. It stays true after a change of directory, or of WG_DIR."""

    kind: int
    name: str | None
    file: str | None
    any_owner: bool

    def __str__(self) -> str:
        noun = _NOUNS[self.kind]
        known_as = self.file if self.name is None else self.name
        return f"an unnamed {noun}" if known_as is None else f"{noun} {known_as!r}"

    def for_library(self) -> tuple[bytes | None, int]:
        """The name and the flags that reach the object now."""
        flags = _core.WG_ANY_OWNER if self.any_owner else 0
        if self.file is None:
            return None, _core.WG_ANONYMOUS
        if self.name is not None and _file_of(self.name) == self.file:
            return os.fsencode(self.name), flags
        return os.fsencode(self.file), flags | _core.WG_PATH


class Handle(_core.Handle):
    """An open object. The locks of one table, or the two sides of an RWLock, share it."""

    def __init__(
        self, address: Address, name: bytes | None, flags: int, mode: int = 0, count: int = 0
    ) -> None:
        self.address = address
        self.is_closed = False
        # Each is a weak reference to a method that ends a coroutine's wait for the object.
        self.aborts: set[Callable[[], Callable[[], None] | None]] = set()
        super().__init__(address.kind, name, flags, mode, count)

    def close(self) -> None:
        self.is_closed = True
        super().close()
        for reference in list(self.aborts):
            if abort := reference():
                abort()

    def error(self, action: str, result: int) -> Exception:
        """The extension calls this for the exception that it is to raise."""
        if result in (-errno.EOWNERDEAD, -errno.ECANCELED):
            return group_error(str(self.address), from_snapshot(self.snapshot()))
        return error_for(action, str(self.address), self.address.file, result)

    def __reduce__(self) -> tuple[Any, ...]:
        from multiprocessing import context, reduction

        if self.address.file is not None:
            return _reopen, (self.address,)
        if context.get_spawning_popen() is None:
            raise RuntimeError(
                f"{self.address} can be pickled only as an argument of a Process or of a Pool's"
                " initializer; give it a name to send it at other times"
            )
        return _inherit, (self.address, reduction.DupFd(self.export()))


def _reopen(address: Address) -> Handle:
    """It never creates: a new object would know nothing of the holders of the old one."""
    return Handle(address, *address.for_library())


class _Descriptor(Protocol):
    def detach(self) -> int: ...


def _inherit(address: Address, descriptor: _Descriptor) -> Handle:
    fd = descriptor.detach()
    try:
        return Handle(address, b"/dev/fd/%d" % fd, _core.WG_PATH | _core.WG_ANY_OWNER)
    finally:
        os.close(fd)


def check_range(what: str, value: int, least: int, most: int) -> None:
    if isinstance(value, str):
        raise TypeError(f"{what} must be an int, not {value!r}; give a name as name={value!r}")
    if not least <= operator.index(value) <= most:
        raise ValueError(f"{what} must be from {least} to {most}, not {value}")


def open_handle(
    kind: int,
    name: str | None,
    path: Path | None,
    mode: int,
    create: bool,
    any_owner: bool,
    count: int = 0,
) -> Handle:
    if name is not None and not isinstance(name, str):
        raise TypeError(f"a name must be a str, not {name!r}; a file needs path= instead")
    if name is not None and path is not None:
        raise ValueError(f"give {name!r} as a name or {path!r} as a path, but not both")
    if name is None and path is None and not create:
        raise ValueError("create=False needs a name or a path")
    if not 0 <= operator.index(mode) <= 0o777:
        raise ValueError(f"mode must be from 0 to 0o777, not {mode:#o}")

    file = None if name is None else _file_of(name)
    if path is not None:
        file = _absolute(os.fsdecode(path))
    address = Address(kind, name, file, any_owner)
    known_as, flags = address.for_library()
    return Handle(address, known_as, flags | (_core.WG_CREATE if create else 0), mode, count)


class Object:
    """What every lock, table, semaphore and group has."""

    _handle: Handle

    @property
    def name(self) -> str | None:
        """The name that the object was opened by, or None."""
        return self._handle.address.name

    @property
    def path(self) -> str | None:
        """The path of the object's file, or None if it is unnamed."""
        return self._handle.address.file

    def status(self) -> Status:
        """Return the object's tasks, failures, holders and count. It never waits."""
        return from_snapshot(self._handle.snapshot())

    def close(self) -> None:
        """Stop using the object. Garbage collection does that too, unless something is held.

        What is still held through it is given up, as if this process had died. A thread or a
        coroutine that is waiting for it gets ValueError. A thread may take a second to notice,
        and the object stays open until it has.
        """
        self._handle.close()

    def unlink(self) -> None:
        """Remove a named object. Raise OSError if it has a holder, a task or a waiter."""
        name, flags = self._handle.address.for_library()
        result = 0 if name is None else _core.unlink_unused(name, flags)
        if result:
            raise self._handle.error("remove", result)

    def __repr__(self) -> str:
        return f"<waitgroup.{type(self).__name__}: {self._handle.address}>"


class Extended(Object):
    """Pickling for a class that extends one of the extension's, whose fields pickle cannot see."""

    def _attach(self) -> None:
        """Initialise the extension's fields from the attributes."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return _blank, (type(self),), self.__dict__

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._attach()


def _blank(kind: type[Extended]) -> Extended:
    return kind.__new__(kind)
