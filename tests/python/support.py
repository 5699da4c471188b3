# SPDX-License-Identifier: MIT
"""What the tests share. Each file ends with main(), which prints TAP.

Arguments name the tests to run, and none runs all.
"""

import faulthandler
import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import unittest
import warnings

PATIENCE = 30
METHODS = ("fork", "spawn", "forkserver")
FORK = multiprocessing.get_context("fork")


def signal_process(pid, number):
    assert pid >= 2
    os.kill(pid, number)


def die():
    signal_process(os.getpid(), signal.SIGKILL)


def die_holding(lock, **how):
    lock.acquire(**how)
    die()


def hold_for_ever(lock, **how):
    lock.acquire(**how)
    time.sleep(10 * PATIENCE)


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.002)
    return value


def await_waiters(thing, count=1):
    eventually(lambda: thing.status().waiters == count)


def holders(thing):
    return [holder.pid for holder in thing.status().holders]


def count_in_proc(what):
    gc.collect()
    return len(os.listdir(f"/proc/self/{what}"))


def wgctl_command(*arguments):
    return [os.path.join(os.environ["TOP_BUILDDIR"], "tools", "wgctl"), *arguments]


def wgctl(*arguments):
    return subprocess.run(
        wgctl_command(*arguments), capture_output=True, text=True, timeout=PATIENCE
    )


class Background(threading.Thread):
    """Runs a function in a thread. result() returns or raises what that did."""

    def __init__(self, function):
        super().__init__(daemon=True)
        self.function = function
        self.value = self.error = None
        self.start()

    def run(self):
        try:
            self.value = self.function()
        except BaseException as error:
            self.error = error
        self.function = None

    def result(self):
        self.join(PATIENCE)
        assert not self.is_alive(), "the thread is stuck"
        if self.error:
            raise self.error
        return self.value


class Case(unittest.TestCase):
    """Each test has a private WG_DIR, and its children are killed at its end."""

    def setUp(self):
        self.directory = self.enterContext(tempfile.TemporaryDirectory())
        os.environ["WG_DIR"] = self.directory
        faulthandler.dump_traceback_later(10 * PATIENCE, exit=True)
        self.addCleanup(faulthandler.cancel_dump_traceback_later)
        self.addCleanup(self.kill_children)

    def kill_children(self):
        for child in multiprocessing.active_children():
            child.kill()
            child.join()

    def start(self, target, *args, method="fork", **kwargs):
        child = multiprocessing.get_context(method).Process(target=target, args=args, kwargs=kwargs)
        child.start()
        return child

    def ends(self, child, code=0):
        child.join(PATIENCE)
        self.assertEqual(child.exitcode, code)

    def in_child(self, target, *args, **kwargs):
        self.ends(self.start(target, *args, **kwargs))

    def kill_inside(self, lock, **how):
        self.ends(self.start(die_holding, lock, **how), -signal.SIGKILL)

    def holder(self, lock, **how):
        """Starts a process that holds the lock until it is killed."""
        child = self.start(hold_for_ever, lock, **how)
        eventually(lambda: child.pid in holders(lock))
        return child

    def handle(self, number, handler):
        self.addCleanup(signal.signal, number, signal.signal(number, handler))


class _Tap(unittest.TestResult):
    count = 0

    def say(self, verdict, test, note="", error=None):
        self.count += 1
        print(f"{verdict} {self.count} - {test.id().rpartition('.test_')[2]}{note}")
        for line in "".join(traceback.format_exception(*error) if error else "").splitlines():
            print("#", line)
        sys.stdout.flush()

    def addSuccess(self, test):
        self.say("ok", test)

    def addSkip(self, test, reason):
        self.say("ok", test, f" # SKIP {reason}")

    def addError(self, test, error):
        self.errors.append(test)
        self.say("not ok", test, error=error)

    addFailure = addError

    def addSubTest(self, test, subtest, error):
        if error:
            self.addError(subtest, error)


def main():
    loader, result = unittest.TestLoader(), _Tap()
    loader.testNamePatterns = [f"*{name}*" for name in sys.argv[1:]] or None
    # Python 3.12 warns of any fork beside a thread, and the tests do that on purpose.
    warnings.filterwarnings("ignore", ".*multi-threaded", DeprecationWarning)
    loader.loadTestsFromModule(sys.modules["__main__"]).run(result)
    print(f"1..{result.count}")
    sys.exit(not result.wasSuccessful())
