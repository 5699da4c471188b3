# SPDX-License-Identifier: MIT
"""Closing, collecting, exiting and leaks."""

import asyncio
import ctypes
import gc
import os
import pickle
import subprocess
import sys
import weakref

from support import PATIENCE, Background, Case, await_waiters, count_in_proc, holders, main
from waitgroup import Lock, LockTable, OwnerDiedError, RLock, RWLock, Semaphore, WaitGroup


class Mallinfo(ctypes.Structure):
    _fields_ = [("others", ctypes.c_size_t * 7), ("used", ctypes.c_size_t * 3)]


def resources():
    mallinfo = ctypes.CDLL(None).mallinfo2
    mallinfo.restype = Mallinfo
    with open("/proc/self/maps") as maps:
        objects = sum("memfd:" in line or "/wg." in line or "deleted" in line for line in maps)
    exact = count_in_proc("fd"), count_in_proc("task"), objects
    return exact, sys.getallocatedblocks(), mallinfo().used[0]


class Lifetime(Case):
    def test_close_ends_the_waits_of_other_threads(self):
        lock, events, group = Lock("lock"), Semaphore(0, "events"), WaitGroup("group", count=1)
        self.holder(lock)
        descriptors = count_in_proc("fd")
        for thing, wait in (lock, lock.acquire), (events, events.wait), (group, group.wait):
            threads = [Background(wait) for _ in range(3)]
            await_waiters(thing, 3)
            thing.close()
            thing.close()
            for ended in *(thread.result for thread in threads), wait, thing.status:
                self.assertRaisesRegex(ValueError, f"'{thing.name}': it is closed", ended)
        self.assertEqual(count_in_proc("fd"), descriptors - 3)

    def test_close_races_with_calls_in_other_threads(self):
        def use(lock):
            with self.assertRaisesRegex(ValueError, "closed"):
                while True:
                    if lock.acquire(timeout=0.005):
                        os.sched_yield()
                        lock.release()

        for _ in range(200):
            lock = Lock()
            threads = [Background(lambda lock=lock: use(lock)) for _ in range(3)]
            lock.close()
            for thread in threads:
                thread.result()

    def test_waiter_keeps_its_object_from_collection(self):
        child = self.holder(Lock("lock"))
        thread = Background(lambda: Lock("lock", repair=False).acquire())
        await_waiters(Lock("lock"))
        gc.collect()
        child.kill()
        self.assertTrue(thread.result())

    def test_collection_does_not_release_what_is_held(self):
        Lock("lock").acquire()
        Semaphore(1, "slots").acquire()
        gc.collect()
        self.assertEqual(holders(Lock("lock")) + holders(Semaphore(1, "slots")), [os.getpid()] * 2)

    def test_close_while_holding_counts_as_a_death(self):
        lock = Lock("lock")
        lock.acquire()
        lock.close()
        self.assertRaises(OwnerDiedError, Lock("lock").acquire)

    def test_child_that_closes_its_copy_leaves_the_parent_alone(self):
        lock = Lock()

        def close():
            descriptors = count_in_proc("fd")
            lock.close()
            self.assertLess(count_in_proc("fd"), descriptors)

        lock.acquire()
        thread = Background(lock.acquire)
        await_waiters(lock)
        self.in_child(close)
        self.assertEqual((holders(lock), lock.status().waiters), ([os.getpid()], 1))
        lock.release()
        thread.result()
        lock.release()

    def test_cycle_through_repair_is_collected(self):
        class Store:
            def __init__(self):
                self.lock = Lock(repair=self.repair)

            def repair(self):
                pass

        reference = weakref.ref(Store())
        gc.collect()
        self.assertIsNone(reference())

    def test_interpreter_exits_while_daemon_threads_wait(self):
        self.holder(Lock("lock"))
        program = """if True:
            import threading, time, waitgroup
            lock = waitgroup.Lock("lock")
            def retry():
                while True:
                    lock.acquire(timeout=0.012)
            for target in [lock.acquire, retry] * 4:
                threading.Thread(target=target, daemon=True).start()
            time.sleep(0.05)
        """
        for _ in range(5):
            ended = subprocess.run([sys.executable, "-c", program], timeout=PATIENCE, stderr=-1)
            self.assertEqual((ended.returncode, ended.stderr), (0, b""))

    def leaks_nothing(self, rounds, use):
        use(rounds // 20)
        exact, blocks, heap = resources()
        use(rounds)
        after = resources()
        self.assertEqual(after[0], exact)
        # The allocators keep a little, but far less than a block or 16 bytes for each round.
        self.assertLess(after[1] - blocks, rounds / 20)
        self.assertLess(after[2] - heap, rounds * 4)

    def test_hundred_thousand_objects_leak_nothing(self):
        def use(rounds):
            gc.disable()
            for _ in range(rounds):
                with Lock(repair=print), RLock(), RWLock().read, LockTable(2)["key"], Semaphore():
                    pass
                with pickle.loads(pickled).task("label"):
                    pass
            gc.enable()

        pickled = pickle.dumps(WaitGroup("group"))
        self.leaks_nothing(17_000, use)

    def test_errors_snapshots_and_requests_leak_nothing(self):
        lock, group = RLock(), WaitGroup()

        async def use(rounds):
            for _ in range(rounds):
                async with lock:
                    lock.status()
                group.cancel("label")
                for error in lock.release, group.wait, lambda: Lock("a/b"):
                    self.assertRaises(Exception, error)
                group.clear()
                await group.wait_async()

        self.leaks_nothing(10_000, lambda rounds: asyncio.run(use(rounds), debug=False))


if __name__ == "__main__":
    main()
