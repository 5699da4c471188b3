#!/usr/bin/env python3
# SPDX-License-Identifier: MIT
"""A worker is killed while it holds a lock: first multiprocessing's, and then ours, by ctypes."""

import ctypes
import multiprocessing
import os
import signal
from contextlib import AbstractContextManager
from typing import Callable

WG_ANONYMOUS = 0x400
WG_OWNER_DIED = 1

library = ctypes.CDLL("libwaitgroup.so.0")
library.wg_strerror.restype = ctypes.c_char_p

# An unnamed mutex is shared by fork. With the other start methods, give it a name.
processes = multiprocessing.get_context("fork")


def check(result: int) -> int:
    if result < 0:
        raise OSError(-result, library.wg_strerror(result).decode())
    return result


class Mutex:
    """A lock that outlives its holder. The next one to take it runs `repair` first."""

    def __init__(self, repair: Callable[[], None]) -> None:
        self._repair = repair
        self._handle = ctypes.c_void_p()
        check(library.wg_mutex_open(None, WG_ANONYMOUS, 0o600, ctypes.byref(self._handle)))

    def __enter__(self) -> None:
        if check(library.wg_mutex_lock(self._handle)) == WG_OWNER_DIED:
            try:
                self._repair()
                check(library.wg_mutex_consistent(self._handle))
            except BaseException:
                self.__exit__()
                raise

    def __exit__(self, *_: object) -> None:
        check(library.wg_mutex_unlock(self._handle))


def run_workers(count: int, work: Callable[[], None]) -> None:
    workers = [processes.Process(target=work) for _ in range(count)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()


def main() -> None:
    # Two counters that are equal whenever nobody holds the lock.
    counters = processes.RawArray(ctypes.c_long, 2)

    def repair() -> None:
        print("a worker died inside, and its change was undone", flush=True)
        counters[0] = counters[1]

    def die_inside(lock: "AbstractContextManager[object]") -> None:
        with lock:
            counters[0] += 1
            os.kill(os.getpid(), signal.SIGKILL)

    def count() -> None:
        for _ in range(1000):
            with mutex:
                counters[0] += 1
                counters[1] += 1

    standard = processes.Lock()
    run_workers(1, lambda: die_inside(standard))
    state = "free" if standard.acquire(timeout=0.2) else "stuck"
    print("multiprocessing.Lock is", state, flush=True)

    counters[0] = 0
    mutex = Mutex(repair)
    run_workers(1, lambda: die_inside(mutex))
    run_workers(4, count)
    print("the other workers counted to", *counters)


if __name__ == "__main__":
    main()
