# SPDX-License-Identifier: MIT
"""Ctrl-C, and other signals, during a wait."""

import gc
import os
import signal
import sys
import threading
import time
import unittest.mock

from support import FORK, PATIENCE, Background, Case, await_waiters, eventually, holders, main
from support import signal_process
from waitgroup import Lock, LockTable, RLock, RWLock, Semaphore, WaitGroup


def signal_main_thread(number):
    signal.pthread_kill(threading.main_thread().ident, number)


class Signals(Case):
    def setUp(self):
        super().setUp()
        self.handle(signal.SIGINT, signal.default_int_handler)

    def is_interrupted(self, thing, wait):
        def interrupt():
            await_waiters(thing)
            signal_main_thread(signal.SIGINT)

        before = thing.status()
        thread = Background(interrupt)
        self.assertRaises(KeyboardInterrupt, wait)
        thread.result()
        after = thing.status()
        self.assertEqual((after.holders, after.count), (before.holders, before.count))
        self.assertEqual(after.waiters, 0)

    def signal_with_the_grant(self, thing, wait, number):
        with thing:
            child = self.start(wait)
            await_waiters(thing)
            signal_process(child.pid, signal.SIGSTOP)
            os.waitpid(child.pid, os.WUNTRACED)
        signal_process(child.pid, number)
        signal_process(child.pid, signal.SIGCONT)
        self.ends(child)

    def test_ctrl_c_ends_a_wait_for_any_lock(self):
        shared, other = RWLock(), RWLock()
        for held, wanted in [
            (lock := Lock(), lock),
            (lock := RLock(), lock),
            (lock := LockTable(9)[4], lock),
            (lock := Semaphore(), lock),
            (shared.write, shared.read),
            (other.read, other.write),
        ]:
            self.holder(held)
            self.is_interrupted(wanted, wanted.acquire)
            self.is_interrupted(wanted, wanted.__enter__)

    def test_ctrl_c_ends_every_other_wait(self):
        events, group = Semaphore(0), WaitGroup(count=1, limit=1)
        self.is_interrupted(events, events.wait)
        self.is_interrupted(group, group.wait)
        with group.task() as task:
            self.is_interrupted(group, task.arrive)
            self.is_interrupted(group, group.task().__enter__)
            self.is_interrupted(group, lambda: group.start(self.fail, context=FORK))
        self.assertEqual(group.status().failures, ())

    def test_child_of_a_start_that_is_interrupted_at_the_fork_never_runs(self):
        group, forked, fork = WaitGroup(), [], os.fork

        def fork_and_interrupt():
            if pid := fork():
                forked.append(pid)
                raise KeyboardInterrupt
            return 0

        with unittest.mock.patch("os.fork", fork_and_interrupt):
            self.assertRaises(KeyboardInterrupt, group.start, group.cancel, context=FORK)
        os.waitpid(forked[0], 0)
        self.assertTrue(group.wait(0))

    def test_what_is_granted_as_a_handler_raises_goes_back(self):
        for thing in Lock(), LockTable(9)[4], Semaphore():
            def release_and_raise(*_):
                thing.release()
                raise KeyboardInterrupt

            thing.acquire()
            self.handle(signal.SIGUSR1, release_and_raise)
            thread = Background(lambda: (await_waiters(thing), signal_main_thread(signal.SIGUSR1)))
            self.assertRaises(KeyboardInterrupt, thing.acquire)
            thread.result()
            self.assertEqual(holders(thing), [])

    def test_other_signals_run_their_handlers_and_keep_the_place(self):
        lock, handled, order = Lock(), FORK.RawValue("i"), FORK.SimpleQueue()
        self.addCleanup(order.close)

        def count(*_):
            handled.value += 1

        def take(name):
            signal.signal(signal.SIGUSR1, count)
            with lock:
                order.put(name)

        with lock:
            first = self.start(take, "first")
            await_waiters(lock)
            self.start(take, "second")
            await_waiters(lock, 2)
            for sent in range(1, 21):
                signal_process(first.pid, signal.SIGUSR1)
                eventually(lambda: handled.value == sent)
        self.assertEqual([order.get(), order.get()], ["first", "second"])

    def test_signal_that_comes_with_the_grant_leaves_nothing_held(self):
        for thing in Lock(), RLock(), Semaphore():
            def wait():
                self.assertRaises(KeyboardInterrupt, thing.acquire)
                self.assertEqual(holders(thing), [])

            self.signal_with_the_grant(thing, wait, signal.SIGINT)

    def test_handler_that_comes_with_the_grant_may_take_its_rlock_again(self):
        lock, seen = RLock(), []

        def wait():
            signal.signal(signal.SIGUSR1, lambda *_: seen.append(lock.acquire(timeout=PATIENCE)))
            lock.acquire()
            self.assertEqual(seen, [True])

        self.signal_with_the_grant(lock, wait, signal.SIGUSR1)

    def test_signals_do_not_end_or_restart_a_timeout(self):
        lock = Lock()
        self.holder(lock)
        self.handle(signal.SIGALRM, lambda *_: None)
        self.addCleanup(signal.setitimer, signal.ITIMER_REAL, 0)
        signal.setitimer(signal.ITIMER_REAL, 0.005, 0.005)
        began = time.monotonic()
        self.assertFalse(lock.acquire(timeout=0.2))
        self.assertGreaterEqual(time.monotonic() - began, 0.2)

    def test_handler_may_wait_and_close(self):
        lock, other = Lock(), Semaphore(0)
        self.holder(lock)
        self.handle(signal.SIGUSR1, lambda *_: (other.wait(0.02), lock.close()))
        thread = Background(lambda: (await_waiters(lock), signal_main_thread(signal.SIGUSR1)))
        self.assertRaisesRegex(ValueError, "closed", lock.acquire)
        thread.result()

    def test_child_that_a_handler_forks_waits_for_itself(self):
        lock, inside = Lock(), FORK.RawValue("i")

        def wait_and_fork():
            children = []
            signal.signal(signal.SIGUSR1, lambda *_: children.append(os.fork()))
            with lock:
                self.assertEqual(holders(lock), [os.getpid()])
                inside.value += 1
            if children[0]:
                self.assertEqual(os.waitpid(children[0], 0)[1], 0)

        with lock:
            parent = self.start(wait_and_fork)
            await_waiters(lock)
            signal_process(parent.pid, signal.SIGUSR1)
            await_waiters(lock, 2)
        self.ends(parent)
        self.assertEqual(inside.value, 2)

    def test_with_never_keeps_anything_under_a_storm_of_interrupts(self):
        lock, slots, group = Lock(repair=False), Semaphore(), WaitGroup()
        is_armed = False

        def interrupt(*_):
            nonlocal is_armed
            if is_armed:
                is_armed = False
                raise KeyboardInterrupt

        def work():
            while True:
                with group.task(), lock, slots:
                    pass

        self.start(work)
        gc.collect()
        self.handle(signal.SIGALRM, interrupt)
        self.addCleanup(signal.setitimer, signal.ITIMER_REAL, 0)
        signal.setitimer(signal.ITIMER_REAL, 0.0002, 0.0002)
        for _ in range(3000):
            try:
                is_armed = True
                work()
            except KeyboardInterrupt:
                self.assertRaises(ValueError, lock.release)
                self.assertRaises(ValueError, slots.release)
        self.assertNotIn(os.getpid(), [task.pid for task in group.status().tasks])

    def test_gil_is_kept_unless_the_call_sleeps(self):
        lock, gate, ran = Lock(), threading.Lock(), []
        lock.acquire()
        lock.release()
        gate.acquire()
        self.addCleanup(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(10 * PATIENCE)
        thread = Background(lambda: (gate.acquire(), ran.append(True), lock.release()))
        gate.release()
        for _ in range(1_000_000):
            with lock:
                pass
        lock.acquire()
        self.assertEqual(ran, [])
        self.assertTrue(lock.acquire(timeout=PATIENCE))
        thread.result()
        lock.release()


if __name__ == "__main__":
    main()
