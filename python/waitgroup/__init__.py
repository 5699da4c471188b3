# SPDX-License-Identifier: MIT
"""Locks, semaphores and wait groups between processes, which survive kill -9.

    import waitgroup

    lock = waitgroup.Lock("cache", repair=False)
    with lock:
        ...  # if this process is killed here, the next one gets the lock

Every class takes these arguments:

    name       Any process that gives the same name gets the same object. So do C
               programs and wgctl.
    path       The path of the object's own file, instead of a name. With neither,
               the object is unnamed. Pass it to a Process, or to a Pool's initializer.
    mode       The permissions of a new object.
    create     If this is false, a missing object raises FileNotFoundError.
    any_owner  Accept an object that belongs to neither this user nor root.

A process may die while it changes the data that a lock guards. The `repair` of each
lock class says what the next one to take the lock does then:

    a function  It runs with the lock held, and puts the data right.
    False       There is nothing to repair.
    None        Raise OwnerDiedError. That goes on until some process has repaired.

Only the process that holds a lock can release it. Timeouts are in seconds, and a call
whose timeout runs out returns False.
"""

from ._core import VERSION as _VERSION, Task
from ._errors import GroupError, OwnerDiedError
from ._group import WaitGroup
from ._locks import BaseLock, Lock, LockTable, RLock, RWLock
from ._semaphore import Semaphore
from ._status import Failure, Holder, RunningTask, Status

__version__ = _VERSION
__all__ = [
    "BaseLock",
    "Failure",
    "GroupError",
    "Holder",
    "Lock",
    "LockTable",
    "OwnerDiedError",
    "RLock",
    "RWLock",
    "RunningTask",
    "Semaphore",
    "Status",
    "Task",
    "WaitGroup",
]

# Tracebacks and pickles then use the public names.
for _name in __all__:
    globals()[_name].__module__ = __name__
