# SPDX-License-Identifier: MIT
"""A Pool and a gunicorn application, whose workers are killed while they hold a lock."""

import functools
import http.client
import importlib.util
import multiprocessing
import os
import pathlib
import signal
import socket
import subprocess
import sys

from support import METHODS, PATIENCE, Background, Case, die, eventually, main, signal_process
from waitgroup import Lock

KILLS = 5


def undo(counts):
    counts[0] = counts[1]
    counts[2] += 1


def set_up(*things):
    global lock, counts
    lock, counts = things


def count(is_fatal):
    with lock:
        counts[0] += 1
        if is_fatal:
            die()
        counts[1] += 1


def get(address, path):
    connection = http.client.HTTPConnection(*address, timeout=PATIENCE)
    try:
        connection.request("GET", path)
        return int(connection.getresponse().read())
    finally:
        connection.close()


class Servers(Case):
    def test_pool_goes_on_after_workers_are_killed_inside(self):
        for method in METHODS:
            context = multiprocessing.get_context(method)
            counts = context.RawArray("l", 3)
            lock = Lock(repair=functools.partial(undo, counts))
            with context.Pool(3, set_up, (lock, counts)) as pool:
                results = [pool.apply_async(count, [n % 40 == 20]) for n in range(40 * KILLS)]
                for n, result in enumerate(results):
                    if n % 40 != 20:
                        result.get(PATIENCE)

                def repairs():
                    with lock:
                        return counts[2]

                eventually(lambda: repairs() == KILLS)
            self.assertEqual(list(counts), [39 * KILLS, 39 * KILLS, KILLS])

    def check_gunicorn(self, *options, **environment):
        if not importlib.util.find_spec("gunicorn"):
            self.skipTest("gunicorn is not installed")
        state = pathlib.Path(self.directory, "state")
        stalled = state.with_suffix(".stalled")
        state.write_text("0 0 0")
        listener = self.enterContext(socket.create_server(("127.0.0.1", 0)))
        address = listener.getsockname()
        server = self.enterContext(subprocess.Popen(
            [sys.executable, "-Bm", "gunicorn", "--workers=3", f"--bind=fd://{listener.fileno()}",
             "--log-level=error", "--graceful-timeout=1", *options, "application"],
            cwd=os.path.dirname(os.path.abspath(__file__)),
            env={**os.environ, "STATE": str(state), **environment},
            pass_fds=[listener.fileno()],
        ))
        self.addCleanup(server.terminate)

        numbers = []
        for _ in range(KILLS):
            victim = Background(lambda: get(address, "/stall"))
            eventually(stalled.exists)
            clients = [Background(lambda: [get(address, "/") for _ in range(10)]) for _ in "abcd"]
            signal_process(int(stalled.read_text()), signal.SIGKILL)
            stalled.unlink()
            self.assertRaises(ConnectionError, victim.result)
            numbers += [number for client in clients for number in client.result()]
        self.assertEqual(sorted(numbers), list(range(1, 40 * KILLS + 1)))
        self.assertEqual(state.read_text().split(), [str(40 * KILLS)] * 2 + [str(KILLS)])

    def test_gunicorn_workers_share_a_named_lock(self):
        self.check_gunicorn(LOCK_NAME="numbers")

    def test_preloaded_gunicorn_workers_share_an_unnamed_lock(self):
        self.check_gunicorn("--preload")


if __name__ == "__main__":
    main()
