# SPDX-License-Identifier: MIT
"""Semaphore."""

import os

from support import PATIENCE, Background, Case, await_waiters, main
from waitgroup import Semaphore


class Semaphores(Case):
    def test_permits_are_borrowed_all_or_none(self):
        budget = Semaphore(10)
        self.assertIs(budget.acquire(permits=6), True)
        self.assertIs(budget.acquire(timeout=0.02, permits=5), False)
        with budget:
            self.assertEqual(budget.status().count, 3)
        budget.release(permits=6)
        self.assertEqual(budget.status().count, 10)

    def test_dead_holders_permits_come_back(self):
        budget = Semaphore(10)
        child = self.holder(budget, permits=7)
        thread = Background(lambda: budget.acquire(permits=10))
        await_waiters(budget)
        child.kill()
        self.assertTrue(thread.result())
        budget.release(10)

    def test_post_and_wait_outlive_their_process(self):
        events = Semaphore(0)
        self.assertIs(events.wait(0.01), False)
        child = self.start(events.post, 3)
        self.assertIs(events.wait(PATIENCE), True)
        self.ends(child)
        self.in_child(events.wait)
        self.assertEqual(events.status().count, 1)

    def test_blocking_acquire_does_not_pass_a_starving_waiter(self):
        slots = Semaphore(1)
        slots.acquire()
        child = self.start(slots.wait)
        await_waiters(slots)
        while True:
            slots.release()
            if not slots.acquire(timeout=1):
                break
        self.ends(child)

    def test_bad_counts_are_explained_and_change_nothing(self):
        self.assertRaisesRegex(ValueError, "value must be", Semaphore, -1, "slots")
        self.assertRaisesRegex(TypeError, "name='slots'", Semaphore, "slots")
        self.assertEqual(os.listdir(self.directory), [])
        slots = Semaphore(2, "slots")
        with slots:
            self.assertRaisesRegex(ValueError, "'slots'.*does not hold", slots.release, 2)
            self.assertRaisesRegex(ValueError, "'slots'.*1 or more", slots.release, 0)
            self.assertRaisesRegex(ValueError, "'slots'.*1 or more", slots.acquire, permits=0)
            self.assertRaisesRegex(ValueError, "'slots'.*negative", slots.post, -1)
            self.assertRaisesRegex(OverflowError, "'slots'", slots.post, 2**31 - 1)
        self.assertRaises(ValueError, slots.release)
        self.assertEqual(slots.status().count, 2)


if __name__ == "__main__":
    main()
