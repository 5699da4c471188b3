# SPDX-License-Identifier: MIT
"""The async calls."""

import asyncio
import contextlib
import functools
import gc
import math
import os
import random

from support import FORK, PATIENCE, Background, Case, count_in_proc, die, eventually, holders, main
from waitgroup import GroupError, Lock, LockTable, OwnerDiedError, RLock, RWLock, Semaphore
from waitgroup import WaitGroup


def in_loop(test):
    @functools.wraps(test)
    def run(self):
        asyncio.run(asyncio.wait_for(test(self), 4 * PATIENCE), debug=False)

    return run


def every_kind(**options):
    return [Lock(**options), RLock(**options), RWLock(**options).write, LockTable(9, **options)[4]]


async def begin(coroutine):
    """Returns a task that has run until it had to wait."""
    task = asyncio.ensure_future(coroutine)
    await asyncio.sleep(0)
    return task


class Asyncio(Case):
    @in_loop
    async def test_tasks_exclude_each_other_and_other_processes(self):
        for lock in *every_kind(), Semaphore():
            counter = FORK.RawValue("l")

            async def count():
                for _ in range(50):
                    async with lock:
                        seen = counter.value
                        await asyncio.sleep(0)
                        counter.value = seen + 1

            async def count_in_tasks():
                await asyncio.gather(*(count() for _ in range(5)))

            child = self.start(lambda: asyncio.run(count_in_tasks()))
            await count_in_tasks()
            self.ends(child)
            self.assertEqual(counter.value, 500)

    @in_loop
    async def test_timeout_and_cancellation_leave_nothing(self):
        for lock in *every_kind(), Semaphore():
            child = self.holder(lock)
            self.assertIs(await lock.acquire_async(False), False)
            self.assertIs(await lock.acquire_async(timeout=0.01), False)
            waiter = await begin(lock.acquire_async())
            self.assertEqual(lock.status().waiters, 1)
            waiter.cancel()
            await asyncio.wait([waiter])
            self.assertEqual((holders(lock), lock.status().waiters), ([child.pid], 0))
        with self.assertRaisesRegex(ValueError, "NaN"):
            await lock.acquire_async(timeout=math.nan)

    @in_loop
    async def test_task_that_is_cancelled_after_its_grant_holds_nothing(self):
        for turns in range(4):
            for lock in Lock(), LockTable(9)[4], Semaphore():
                lock.acquire()
                waiter = await begin(lock.acquire_async())
                lock.release()
                while not holders(lock):
                    os.sched_yield()
                for _ in range(turns):
                    await asyncio.sleep(0)
                if not waiter.cancel():
                    lock.release()
                await asyncio.wait([waiter])
                self.assertEqual(holders(lock), [])

    @in_loop
    async def test_random_timeouts_lose_no_permit(self):
        slots, chance = Semaphore(3), random.Random(1)

        async def use():
            for _ in range(40):
                try:
                    async with asyncio.timeout(chance.random() / 200), slots:
                        await asyncio.sleep(chance.random() / 500)
                except TimeoutError:
                    pass

        await asyncio.gather(*(use() for _ in range(20)))
        self.assertEqual((slots.status().count, slots.status().waiters), (3, 0))

    @in_loop
    async def test_death_is_repaired_or_raised(self):
        repairs = []
        for lock in every_kind(repair=lambda: repairs.append(1)):
            child = self.holder(lock)
            waiter = await begin(lock.acquire_async())
            child.kill()
            self.assertIs(await waiter, True)
            lock.release()
        self.assertEqual(len(repairs), 4)
        for lock in every_kind():
            self.kill_inside(lock)
            with self.assertRaises(OwnerDiedError):
                await lock.acquire_async()
            self.assertEqual((holders(lock), lock.status().owner_died), ([], True))

    @in_loop
    async def test_reader_repairs_as_a_writer(self):
        seen = []
        lock = RWLock(repair=lambda: seen.append(lock.status().holders[0].shared))
        self.kill_inside(lock.write)
        async with lock.read, lock.read:
            seen.append(lock.status().holders[0].shared)
        self.assertEqual(seen, [False, True])

    @in_loop
    async def test_rlock_belongs_to_its_task(self):
        lock = RLock()

        async def try_in_another_task():
            return await lock.acquire_async(timeout=0.01)

        self.assertTrue(await asyncio.wait_for(lock.acquire_async(), PATIENCE))
        async with lock:
            with lock:
                self.assertFalse(await asyncio.create_task(try_in_another_task()))
        lock.release()
        self.assertEqual(holders(lock), [])

    @in_loop
    async def test_rlock_that_the_thread_holds_admits_one_task_at_a_time(self):
        lock = RLock()

        async def try_in_another_task():
            return await lock.acquire_async(False)

        with lock:
            async with lock:
                self.assertFalse(await asyncio.create_task(try_in_another_task()))
            self.assertTrue(await asyncio.create_task(try_in_another_task()))
            lock.release()
        self.assertEqual(holders(lock), [])

    @in_loop
    async def test_many_permits(self):
        budget = Semaphore(10)
        child = self.holder(budget, permits=4)
        waiter = await begin(budget.acquire_async(permits=8))
        self.assertEqual((waiter.done(), budget.status().count), (False, 6))
        child.kill()
        await waiter
        self.assertEqual(budget.status().count, 2)
        budget.release(8)

    @in_loop
    async def test_each_wait_for_a_group_has_its_own_round(self):
        group = WaitGroup(count=1)
        early = [await begin(group.wait_async()) for _ in range(3)]
        early.pop().cancel()
        group.done()
        group.add()
        self.assertIs(await group.wait_async(0.05), False)
        self.assertEqual(await asyncio.gather(*early), [True, True])
        group.start(die, context=FORK)
        with self.assertRaisesRegex(GroupError, "'die'.*died"):
            await group.wait_async(fail_fast=True)

    @in_loop
    async def test_requests_share_a_descriptor_and_their_threads(self):
        lock = Lock(repair=False)
        child = self.holder(lock)
        descriptors, threads = count_in_proc("fd"), count_in_proc("task")

        async def use():
            async with lock:
                pass

        waiters = [await begin(use()) for _ in range(500)]
        self.assertEqual(lock.status().waiters, 500)
        # One thread sleeps for 127 requests, and one more hears of deaths.
        self.assertLessEqual(count_in_proc("task") - threads, 5)
        self.assertLessEqual(count_in_proc("fd") - descriptors, 6)
        child.kill()
        await asyncio.gather(*waiters)
        eventually(lambda: count_in_proc("task") <= threads)

    @in_loop
    async def test_close_from_another_thread_ends_the_waits(self):
        lock, group = Lock(), WaitGroup(count=1)
        self.holder(lock)
        for thing, wait in (lock, lock.acquire_async), (group, group.wait_async):
            waiter = await begin(wait())
            Background(thing.close).result()
            for ended in waiter, wait():
                with self.assertRaisesRegex(ValueError, "closed"):
                    await ended

    def test_loop_that_is_dropped_gives_up_its_requests(self):
        lock = Lock()
        lock.acquire()
        descriptors = count_in_proc("fd")
        loop = asyncio.new_event_loop()
        loop.set_exception_handler(lambda *_: None)
        loop.run_until_complete(begin(lock.acquire_async()))
        loop.close()
        del loop
        gc.collect()
        self.assertEqual((lock.status().waiters, count_in_proc("fd")), (0, descriptors))
        lock.release()

    def test_closing_the_loop_or_the_object_withdraws_a_request_at_once(self):
        for close in lambda: loop.close(), lambda: lock.close():
            lock, other = Lock("lock"), Lock("lock")
            loop = asyncio.new_event_loop()
            loop.set_exception_handler(lambda *_: None)
            with other, contextlib.closing(loop):
                task = loop.run_until_complete(begin(lock.acquire_async()))
                close()
                self.assertEqual((other.status().waiters, task.done()), (0, False))

    def test_loops_in_several_threads_share_a_lock(self):
        lock, inside = Lock(), []

        async def use():
            for _ in range(200):
                async with lock:
                    inside.append(1)
                    await asyncio.sleep(0)
                    self.assertEqual(inside, [1])
                    inside.pop()

        for thread in [Background(lambda: asyncio.run(use())) for _ in range(3)]:
            thread.result()


if __name__ == "__main__":
    main()
