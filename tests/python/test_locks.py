# SPDX-License-Identifier: MIT
"""Lock, RLock, RWLock and LockTable, and repairs."""

import errno
import functools
import math
import os
import threading

import waitgroup
from support import FORK, Background, Case, await_waiters, die, holders, main
from waitgroup import Lock, LockTable, OwnerDiedError, RLock, RWLock

EXCLUSIVE = {
    "Lock": Lock,
    "RLock": RLock,
    "write": lambda *name, **options: RWLock(*name, **options).write,
    "table": lambda *name, **options: LockTable(10, *name, **options)[3],
}


def for_each_kind(test):
    @functools.wraps(test)
    def run(self):
        for kind, make in EXCLUSIVE.items():
            with self.subTest(kind):
                test(self, functools.partial(make, kind))

    return run


class Locks(Case):
    @for_each_kind
    def test_processes_and_threads_exclude_each_other(self, make):
        lock, counter = make(), FORK.RawValue("l")

        def count():
            for _ in range(300):
                with lock:
                    seen = counter.value
                    os.sched_yield()
                    counter.value = seen + 1

        def count_twice():
            thread = Background(count)
            count()
            thread.result()

        for child in [self.start(count_twice) for _ in range(3)]:
            self.ends(child)
        self.assertEqual(counter.value, 1800)

    @for_each_kind
    def test_timeout_returns_false_and_holds_nothing(self, make):
        lock = make()
        child = self.holder(lock)
        self.assertIs(lock.acquire(False), False)
        self.assertIs(lock.acquire(block=False, timeout=1000), False)
        self.assertIs(lock.acquire(timeout=0.02), False)
        self.assertIs(lock.acquire(True, -1), False)
        self.assertEqual((holders(lock), lock.status().waiters), ([child.pid], 0))

    @for_each_kind
    def test_only_the_holder_can_release(self, make):
        lock = make()
        refused = functools.partial(
            self.assertRaisesRegex, ValueError, f"'{lock.name}'.*does not hold", lock.release
        )
        refused()
        with lock:
            self.in_child(refused)
            self.in_child(lambda: self.assertFalse(lock.acquire(False)))
        refused()

    @for_each_kind
    def test_death_without_repair_raises_and_leaves_the_lock_free_and_marked(self, make):
        lock = make()
        self.kill_inside(lock)
        for _ in range(2):
            self.assertRaisesRegex(OwnerDiedError, f"'{lock.name}'.*repair=", lock.acquire)
            self.assertEqual((holders(lock), lock.status().owner_died), ([], True))
        with make(repair=False):
            pass
        self.assertIs(lock.acquire(), True)
        lock.release()

    @for_each_kind
    def test_waiter_repairs_once_with_the_lock_held(self, make):
        seen = []
        lock = make(repair=lambda: seen.append(holders(lock)))
        child = self.holder(lock)

        def use():
            for _ in range(2):
                with lock:
                    seen.append("inside")

        thread = Background(use)
        await_waiters(lock)
        child.kill()
        thread.result()
        self.assertEqual(seen, [[os.getpid()], "inside", "inside"])

    @for_each_kind
    def test_failed_repair_leaves_the_lock_free_and_marked(self, make):
        lock = make(repair=lambda: 1 / 0)
        self.kill_inside(lock)
        self.assertRaises(ZeroDivisionError, lock.acquire)
        self.assertEqual((holders(lock), lock.status().owner_died), ([], True))

    @for_each_kind
    def test_death_during_a_repair_leaves_it_to_the_next(self, make):
        repairs = []
        self.kill_inside(make())
        self.kill_inside(make(repair=die))
        with make(repair=lambda: repairs.append("done")):
            self.assertEqual(repairs, ["done"])

    def test_repair_that_would_not_run_is_refused(self):
        async def later():
            pass

        async def steps():
            yield

        class Awaitable:
            __await__ = None

        for wrong in later, steps, True, 0, "repair":
            self.assertRaisesRegex(TypeError, "repair must", Lock, "never", repair=wrong)
        self.assertEqual(os.listdir(self.directory), [])
        for repair in Awaitable, lambda: (step for step in "ab"), lambda: steps():
            lock = Lock(repair=repair)
            self.kill_inside(lock)
            self.assertRaisesRegex(TypeError, "repair must", lock.acquire)
            self.assertEqual((holders(lock), lock.status().owner_died), ([], True))

    def test_exception_in_the_block_releases_without_a_mark(self):
        lock = Lock()
        with self.assertRaises(KeyError), lock:
            raise KeyError
        self.assertEqual((holders(lock), lock.status().owner_died), ([], False))

    def test_any_thread_may_release_a_lock(self):
        lock = Lock()
        lock.acquire()
        self.assertEqual((lock.locked(), lock.acquire(False)), (True, False))
        Background(lock.release).result()
        self.assertIs(lock.locked(), False)

    def test_rlock_belongs_to_its_thread(self):
        lock = RLock()
        with lock:
            with lock:
                self.assertFalse(Background(lambda: lock.acquire(False)).result())
                self.assertRaises(ValueError, Background(lock.release).result)
            self.assertEqual(holders(lock), [os.getpid()])
        self.assertEqual(holders(lock), [])

    def test_repair_may_take_its_rlock_again(self):
        def repair():
            with lock:
                pass

        lock = RLock(repair=repair)
        self.kill_inside(lock)
        with lock:
            self.assertEqual(holders(lock), [os.getpid()])
        self.assertEqual((holders(lock), lock.status().owner_died), ([], False))

    def test_readers_share_and_keep_a_writer_out(self):
        lock = RWLock()
        child = self.holder(lock.read)
        with lock.read:
            self.assertCountEqual(holders(lock), [child.pid, os.getpid()])
        self.assertFalse(lock.write.acquire(timeout=0.02))
        self.assertRaises(ValueError, lock.read.release)
        child.kill()
        with lock.write:
            self.assertFalse(lock.read.acquire(False))

    def test_reader_repairs_as_a_writer(self):
        seen = []
        lock = RWLock(repair=lambda: seen.append(lock.status().holders))
        self.kill_inside(lock.write)
        with lock.read:
            seen.append(lock.status().holders)
        mine = functools.partial(waitgroup.Holder, os.getpid(), 1)
        self.assertEqual(seen, [(mine(False),), (mine(True),)])
        self.assertFalse(lock.status().owner_died)

    def test_reader_that_cannot_repair_stays_out(self):
        self.kill_inside(RWLock("data").write)
        self.assertRaises(OwnerDiedError, RWLock("data").read.acquire)
        child = self.holder(RWLock("data", repair=False).read)
        lock = RWLock("data", repair=self.fail)
        self.assertFalse(lock.read.acquire(timeout=0.02))
        self.assertEqual((holders(lock), lock.status().owner_died), ([child.pid], True))

    def test_table_keys_have_a_fixed_hash(self):
        table = LockTable(1000, "table")
        self.assertEqual(len(LockTable(5, "table")), 1000)
        self.assertEqual(table.index("123456789"), 0xCBF43926 % 1000)
        self.assertEqual(table.index("é"), table.index(b"\xc3\xa9"))
        with table["123456789"]:
            self.assertFalse(table[262].acquire(False))
            with table[263]:
                pass
        for key in -1, 1000, 2**70:
            self.assertRaisesRegex(IndexError, "'table' has locks 0 to 999", table.index, key)
        self.assertRaisesRegex(TypeError, "'table'", table.index, 1.0)

    def test_table_repairs_only_the_dead_holders_lock(self):
        repaired = []
        table = LockTable(5, repair=repaired.append)
        self.kill_inside(table[3])
        for lock in table:
            with lock:
                pass
        self.assertEqual(repaired, [3])

    def test_lock_serves_the_standard_library(self):
        value = FORK.Value("i", 1, lock=RLock())
        with value.get_lock():
            value.value += 1
        self.assertEqual(value.value, 2)
        with (condition := threading.Condition(Lock())):
            self.assertFalse(condition.wait(0.001))

    def test_bad_input_is_explained_and_makes_nothing(self):
        for error, pattern, arguments in [
            (ValueError, "'a/b'.*path=", {"name": "a/b"}),
            (ValueError, "1 to 200 bytes", {"name": ""}),
            (ValueError, "control character", {"name": "a\0b"}),
            (OSError, "too long", {"name": "x" * 201}),
            (TypeError, "must be a str", {"name": 5}),
            (ValueError, "not both", {"name": "a", "path": "b"}),
            (ValueError, "needs a name", {"create": False}),
            (ValueError, "0o777", {"name": "a", "mode": 600}),
            (FileNotFoundError, "lock 'absent'", {"name": "absent", "create": False}),
            (FileNotFoundError, "no/such", {"path": f"{self.directory}/no/such"}),
        ]:
            self.assertRaisesRegex(error, pattern, lambda: Lock(**arguments))
        self.assertRaisesRegex(ValueError, "count must be", LockTable, 0, "a")
        self.assertEqual(os.listdir(self.directory), [])
        self.assertRaisesRegex(ValueError, "NaN", Lock().acquire, timeout=math.nan)
        self.assertRaises(TypeError, Lock().acquire, timeout="1")
        self.assertRaisesRegex(TypeError, "__init__", Lock.__new__(Lock).acquire)

    def test_name_of_another_type_is_refused(self):
        waitgroup.Semaphore(1, "taken")
        with self.assertRaisesRegex(OSError, "'taken'.*another type") as caught:
            Lock("taken")
        self.assertEqual(caught.exception.errno, errno.EPROTOTYPE)

    def test_unlink_spares_a_lock_in_use(self):
        lock = Lock("gone", mode=0o640)
        self.assertEqual(os.stat(lock.path).st_mode & 0o777, 0o640)
        with lock:
            self.assertRaisesRegex(OSError, "'gone'.*in use", lock.unlink)
        lock.unlink()
        self.assertEqual(os.listdir(self.directory), [])
        self.assertRaisesRegex(OSError, "'gone'.*removed", lock.acquire, timeout=math.inf)


if __name__ == "__main__":
    main()
