# SPDX-License-Identifier: MIT
"""WaitGroup: its counter, its tasks, and start()."""

import multiprocessing
import os
import pickle
import signal
import sys
import time

from support import FORK, METHODS, PATIENCE, Background, Case, await_waiters, die, main
from waitgroup import Failure, GroupError, Semaphore, WaitGroup

CONTEXTS = [multiprocessing.get_context(method) for method in METHODS]


def fail_quietly(error):
    sys.stderr = open(os.devnull, "w")
    raise error


def fork_and_exit():
    if child := os.fork():
        sys.exit(os.waitpid(child, 0)[1])
    sys.exit(0)


def lose_output():
    sys.stderr, sys.stdout = open(os.devnull, "w"), open("/dev/full", "w")
    print("lost")


class KillsItsReader:
    def __reduce__(self):
        return die, ()


class Groups(Case):
    def failures(self, group, **how):
        with self.assertRaises(GroupError) as caught:
            group.wait(PATIENCE, **how)
        return caught.exception.failures

    def test_wait_ends_when_the_counter_reaches_zero(self):
        group = WaitGroup("work", count=1)
        group.add(2)
        self.assertIs(group.wait(0.01), False)
        for _ in range(3):
            self.start(group.done)
        self.assertIs(group.wait(), True)
        self.assertRaisesRegex(ValueError, "'work'.*below 0", group.done)

    def test_task_fails_on_any_exception(self):
        group = WaitGroup("work")
        with group.task("fine"):
            self.assertEqual([task.label for task in group.status().tasks], ["fine"])
            self.assertFalse(group.wait(0))
        self.assertTrue(group.wait())
        for error in KeyError, KeyboardInterrupt, SystemExit:
            with self.assertRaises(error), group.task("bad"):
                raise error
            failure = Failure(os.getpid(), "bad", 1, False, False)
            self.assertEqual(self.failures(group), (failure,))
            self.assertEqual(group.clear(), (failure,))
            self.assertTrue(group.wait())

    def test_error_names_the_group_and_the_dead_and_can_be_pickled(self):
        group = WaitGroup("work")
        child = group.start(die, context=FORK)
        with self.assertRaises(GroupError) as caught:
            group.wait()
        copy = pickle.loads(pickle.dumps(caught.exception))
        self.assertEqual(str(copy), f"group 'work' failed: 'die' (pid {child.pid}) died")
        self.assertEqual(copy.failures, (Failure(child.pid, "die", 0, True, False),))

    def test_fail_fast_does_not_wait_for_the_rest(self):
        group = WaitGroup(count=1)
        group.start(die, context=FORK)
        self.assertFalse(group.wait(0.02))
        self.assertEqual([failure.died for failure in self.failures(group, fail_fast=True)], [True])

    def test_cancel_refuses_tasks_until_a_clear(self):
        group = WaitGroup()
        group.cancel("enough")
        self.assertIs(group.canceled, True)
        self.assertRaisesRegex(GroupError, "canceled by 'enough'", group.task().__enter__)
        self.assertRaisesRegex(GroupError, "canceled", group.start, die, context=FORK)
        self.assertEqual([failure.canceled for failure in group.clear()], [True])
        self.assertIs(group.canceled, False)

    def test_limit_holds_back_a_task(self):
        group = WaitGroup("narrow", limit=1)
        self.assertEqual(WaitGroup("narrow").status().limit, 1)
        with group.task() as task:
            self.assertRaisesRegex(TimeoutError, "'narrow'", group.task(timeout=0.01).__enter__)
            self.assertRaisesRegex(RuntimeError, "running already", task.__enter__)
            starter = Background(lambda: group.start(os.getpid, context=FORK))
            await_waiters(group)
        self.ends(starter.result())
        self.assertTrue(group.wait())

    def test_barrier_keeps_its_members_in_step_and_reports_a_death(self):
        group, phases = WaitGroup(count=3), FORK.RawArray("i", 3)

        def take_part(member):
            with group.task(claim=True) as task:
                for phase in range(1, 51):
                    phases[member] = phase
                    self.assertIs(task.arrive(), True)
                    self.assertGreaterEqual(min(phases), phase)
                if member == 2:
                    die()
                self.assertRaisesRegex(GroupError, "died", task.arrive)

        children = [self.start(take_part, member) for member in range(3)]
        for child, code in zip(children, [0, 0, -signal.SIGKILL]):
            self.ends(child, code)

    def test_arrival_can_time_out_and_needs_a_running_task(self):
        group = WaitGroup(count=1)
        with group.task() as task:
            self.assertIs(task.arrive(timeout=0.01), False)
        self.assertRaisesRegex(ValueError, "not running", task.arrive)

    def test_task_leaves_while_another_thread_arrives_with_it(self):
        group = WaitGroup(count=1)
        with group.task() as task:
            thread = Background(task.arrive)
            await_waiters(group)
        self.assertRaisesRegex(ValueError, "not running", thread.result)
        self.assertEqual((group.status().tasks, group.status().failures), ((), ()))

    def test_started_process_is_counted_at_once(self):
        for context in CONTEXTS:
            group, gate = WaitGroup(), Semaphore(0)
            child = group.start(gate.wait, kwargs={"timeout": None}, context=context)
            self.assertEqual([task.pid for task in group.status().tasks], [child.pid])
            gate.post()
            self.assertTrue(group.wait(PATIENCE))
            self.ends(child)

    def test_started_process_that_is_killed_at_once_is_a_death(self):
        for context in CONTEXTS:
            group = WaitGroup()
            child = group.start(time.sleep, [1000], label="victim", context=context)
            child.kill()
            self.assertEqual(self.failures(group), (Failure(child.pid, "victim", 0, True, False),))

    def test_process_that_dies_before_it_joins_is_a_failure(self):
        for context in CONTEXTS[1:]:
            group = WaitGroup()
            self.ends(group.start(print, [KillsItsReader()], context=context), -signal.SIGKILL)
            self.assertEqual([(f.label, f.status) for f in self.failures(group)], [("print", 137)])

    def test_child_whose_parent_is_killed_inside_start_never_runs(self):
        group, fork = WaitGroup(), os.fork
        reader, writer = os.pipe()

        def start_and_die():
            os.fork = lambda: die() if fork() else 0
            group.start(group.cancel, context=FORK)

        parent = self.start(start_and_die)
        os.close(writer)
        with open(reader) as until_both_have_gone:
            until_both_have_gone.read()
        self.ends(parent, -signal.SIGKILL)
        self.assertTrue(group.wait(0))

    def test_process_that_loses_its_output_fails(self):
        group = WaitGroup()
        group.start(lose_output, context=FORK)
        self.assertEqual([failure.status for failure in self.failures(group)], [1])

    def test_process_that_cannot_start_records_nothing(self):
        group = WaitGroup()
        self.assertRaises(TypeError, group.start, print, [sys.stdout], context=CONTEXTS[1])
        self.assertTrue(group.wait(0))

    def test_status_of_a_started_process_is_its_exit_code(self):
        group = WaitGroup()
        for target, args, code in [
            (sys.exit, [0], 0),
            (sys.exit, [7], 7),
            (fork_and_exit, [], 0),
            (fail_quietly, [KeyError], 1),
            (fail_quietly, [SystemExit(0.0)], 1),
        ]:
            self.ends(group.start(target, args, context=FORK), code)
            self.assertEqual([failure.status for failure in group.clear()], [code] if code else [])


if __name__ == "__main__":
    main()
