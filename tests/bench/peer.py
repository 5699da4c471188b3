# SPDX-License-Identifier: MIT
"""The Python rows' entrants. python.c runs this, and reads three numbers from it.

usage: peer.py LOCK busy|kill PROCESSES NANOSECONDS
It prints the wall time and the processor time in nanoseconds, and the number of operations.
"""

import importlib
import multiprocessing
import os
import statistics
import sys
import time

CONTEXT = multiprocessing.get_context("fork")
BATCH = 100
WAIT_SECONDS = 0.02


def lock_opener(kind):
    """Returns a function that gives each child the one lock."""
    module = importlib.import_module(kind)
    if kind == "filelock":
        path = os.path.join(os.environ["WG_DIR"], "filelock")
        return lambda: module.FileLock(path)
    lock = module.Lock(repair=False) if kind == "waitgroup" else CONTEXT.Lock()
    return lambda: lock


def start(target, *args):
    child = CONTEXT.Process(target=target, args=args, daemon=True)
    child.start()
    return child


def busy(open_lock, processes, duration):
    """One process times an empty block. Several count in shared memory, which shows exclusion."""
    counter = memoryview(CONTEXT.RawArray("q", 1)).cast("B").cast("q")
    tallies, barrier = CONTEXT.SimpleQueue(), CONTEXT.Barrier(processes)

    def work():
        lock, operations, batch = open_lock(), 0, range(BATCH)
        barrier.wait()
        began, cpu = time.monotonic_ns(), time.process_time_ns()
        while (now := time.monotonic_ns()) < began + duration or not operations:
            if processes == 1:
                for _ in batch:
                    with lock:
                        pass
            else:
                for _ in batch:
                    with lock:
                        counter[0] += 1
            operations += BATCH
        tallies.put((began, now, time.process_time_ns() - cpu, operations))

    for child in [start(work) for _ in range(processes)]:
        child.join()
        assert child.exitcode == 0
    began, ended, cpu, operations = zip(*(tallies.get() for _ in range(processes)))
    assert processes == 1 or counter[0] == sum(operations), "the lock did not exclude"
    return max(ended) - min(began), sum(cpu), sum(operations)


def kill_once(open_lock, wait):
    messages = CONTEXT.SimpleQueue()

    def hold():
        with open_lock():
            messages.put(None)
            time.sleep(1000)

    def follow():
        lock = open_lock()
        messages.put(None)
        with lock:
            woke = time.monotonic_ns()
        messages.put(woke)

    children = []
    for target in hold, follow:
        children.append(start(target))
        messages.get()
    time.sleep(wait)
    killed = time.monotonic_ns()
    children[0].kill()
    delay = messages.get() - killed
    assert delay > 0, "the lock did not exclude"
    for child in children:
        child.join()
    return delay


def kill(open_lock, _, duration):
    """The waits differ by up to 50 ms, which is how often filelock polls."""
    delays, end = [], time.monotonic_ns() + duration
    while not delays or time.monotonic_ns() < end:
        delays.append(kill_once(open_lock, WAIT_SECONDS + len(delays) * 0.019 % 0.05))
    return statistics.median_low(delays), 0, 1


if __name__ == "__main__":
    kind, work, processes, duration = sys.argv[1:]
    print(*{"busy": busy, "kill": kill}[work](lock_opener(kind), int(processes), int(duration)))
