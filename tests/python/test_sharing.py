# SPDX-License-Identifier: MIT
"""Objects across fork, spawn and forkserver, and beside C programs and wgctl."""

import contextlib
import functools
import multiprocessing
import os
import pathlib
import pickle
import signal
import subprocess
import sys

from support import METHODS, PATIENCE, Case, count_in_proc, die, eventually, holders, main
from support import wgctl, wgctl_command
from waitgroup import GroupError, Lock, LockTable, OwnerDiedError, RLock, RWLock, Semaphore
from waitgroup import WaitGroup


def one_of_each(name=lambda kind: None):
    shared = RWLock(name("rw"))
    locks = [Lock(name("l")), RLock(name("r")), shared.write, LockTable(9, name("t"))["key"]]
    return locks, shared, Semaphore(2, name("s")), WaitGroup(name("g"))


def die_holding_all(locks, shared, slots, group):
    with contextlib.ExitStack() as stack:
        for thing in *locks, slots, group.task("all"):
            stack.enter_context(thing)
        assert holders(shared) == [os.getpid()]
        slots.post()
        die()


def remember(*things):
    global remembered
    remembered = things


def use_remembered(_):
    table, group = remembered
    with table[0]:
        group.done()


def use(lock):
    with lock:
        pass


class Sharing(Case):
    def check_every_method(self, name):
        for method in METHODS:
            things = locks, _, slots, group = one_of_each(functools.partial(name, method))
            self.ends(self.start(die_holding_all, *things, method=method), -signal.SIGKILL)
            for lock in locks:
                self.assertRaises(OwnerDiedError, lock.acquire)
            self.assertEqual(slots.status().count, 3)
            self.assertRaisesRegex(GroupError, "'all'", group.wait)

    def test_unnamed_objects_are_arguments_of_a_process(self):
        self.check_every_method(lambda method, kind: None)
        self.assertEqual(os.listdir(self.directory), [])

    def test_named_objects_are_arguments_of_a_process(self):
        self.check_every_method(lambda method, kind: method + kind)

    def test_objects_are_arguments_of_a_pools_initializer(self):
        for method in METHODS:
            things = _, group = LockTable(3), WaitGroup(count=6)
            context = multiprocessing.get_context(method)
            with context.Pool(2, remember, things, maxtasksperchild=1) as pool:
                pool.map(use_remembered, range(6), 1)
            self.assertTrue(group.wait(0))

    def test_repair_goes_with_the_lock(self):
        repairs = Semaphore(0)
        lock = Lock(repair=repairs.post)
        for method in METHODS:
            self.kill_inside(lock)
            self.in_child(use, lock, method=method)
        self.assertEqual(repairs.status().count, 3)

    def test_starting_processes_keeps_no_descriptors(self):
        lock = Lock()
        counts = []
        for _ in range(3):
            self.in_child(use, lock, method="spawn")
            counts.append(count_in_proc("fd"))
        self.assertEqual(counts, counts[:1] * 3)

    def test_unnamed_object_cannot_be_pickled_at_other_times(self):
        self.assertRaisesRegex(RuntimeError, "give it a name", pickle.dumps, Lock())

    def test_pickle_finds_the_same_object_from_anywhere(self):
        os.mkdir(elsewhere := f"{self.directory}/elsewhere")
        with contextlib.chdir(self.directory):
            locks = [Lock("named"), Lock(path=pathlib.Path("data.lock"))]
        os.environ["WG_DIR"] = elsewhere
        for lock in locks:
            for protocol in range(pickle.HIGHEST_PROTOCOL + 1):
                copy = pickle.loads(pickle.dumps(lock, protocol))
                with lock:
                    self.assertEqual((type(copy), copy.acquire(False)), (Lock, False))
            lock.unlink()
            self.assertRaises(FileNotFoundError, pickle.loads, pickle.dumps(lock))
        self.assertEqual(os.listdir(self.directory) + os.listdir(elsewhere), ["elsewhere"])

    def test_file_that_is_no_object_is_left_alone(self):
        data = pathlib.Path(self.directory, "data")
        data.write_text("precious")
        self.assertRaisesRegex(OSError, "data.*not a libwaitgroup object", Lock, path=data)
        self.assertEqual(data.read_text(), "precious")

    def test_object_of_another_user_needs_any_owner(self):
        if os.geteuid() != 0:
            self.skipTest("only root can give a file away")
        os.chown(Lock("theirs").path, 12345, -1)
        self.assertRaisesRegex(PermissionError, "'theirs'", Lock, "theirs")
        use(pickle.loads(pickle.dumps(Lock("theirs", any_owner=True))))

    def test_wgctl_shares_locks_permits_and_groups(self):
        lock, slots, group = Lock("l"), Semaphore(1, "s"), WaitGroup("g", count=1)
        with lock, slots:
            self.assertEqual(wgctl("lock", "-t", "0", "l", "--", "true").returncode, 124)
            self.assertEqual(wgctl("sem", "run", "-t", "0", "s", "--", "true").returncode, 124)
        with subprocess.Popen(wgctl_command("lock", "l", "--", "cat"), stdin=subprocess.PIPE):
            eventually(lambda: holders(lock))
            self.assertFalse(lock.acquire(False))
        use(lock)
        wgctl("run", "--claim", "--label", "job", "g", "--", "sh", "-c", "exit 3")
        self.assertRaisesRegex(GroupError, "'job'.*status 3", group.wait)

    def test_c_library_in_another_process_shares_a_table(self):
        library = os.path.join(os.environ["TOP_BUILDDIR"], "lib", ".libs", "libwaitgroup.so.0")
        if not os.path.exists(library):
            self.skipTest("this build has no shared library")
        repaired = []
        table = LockTable(9, "table", repair=repaired.append)
        program = f"""if True:
            from ctypes import *
            c, table = CDLL({library!r}), c_void_p()
            assert c.wg_locks_open(b"table", 0, 0, 0, byref(table)) == 0
            print([c.wg_locks_lock(table, index, c_int64(0), 0) == 0 for index in (4, 5)])
        """
        with table[4]:
            said = subprocess.check_output([sys.executable, "-c", program], timeout=PATIENCE)
        for lock in table:
            use(lock)
        self.assertEqual((said, repaired), (b"[False, True]\n", [5]))


if __name__ == "__main__":
    main()
