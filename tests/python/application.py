# SPDX-License-Identifier: MIT
"""A WSGI application that hands out numbers from a file, and can be told to stop halfway."""

import os
import time

import waitgroup

STATE = os.environ["STATE"]


def read():
    with open(STATE) as file:
        return [int(word) for word in file.read().split()]


def write(begun, finished, repairs):
    with open(STATE + ".new", "w") as file:
        print(begun, finished, repairs, file=file)
    os.replace(STATE + ".new", STATE)


def repair():
    _, finished, repairs = read()
    write(finished, finished, repairs + 1)


lock = waitgroup.Lock(os.environ.get("LOCK_NAME"), repair=repair)


def application(request, start_response):
    with lock:
        begun, finished, repairs = read()
        assert begun == finished
        write(begun + 1, finished, repairs)
        if request["PATH_INFO"] == "/stall":
            with open(STATE + ".new", "w") as file:
                print(os.getpid(), file=file)
            os.replace(STATE + ".new", STATE + ".stalled")
            time.sleep(1000)
        write(begun + 1, finished + 1, repairs)
    start_response("200 OK", [])
    return [b"%d" % (finished + 1)]
