# SPDX-License-Identifier: MIT
"""Starting a Process as a task.

The child joins the group by itself, and the parent waits to hear that it has. So the child is
counted before start() returns under every start method, and its task is its own.

Ctrl-C can strike inside Process.start(), when there is a child but its pid is not yet known. So the
child does nothing until the parent, which can then kill it, tells it to go on.
"""

import contextlib
import multiprocessing
import os
import sys
from collections.abc import Callable
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from ._group import WaitGroup, encode_label

# A process that another thread forks can keep both pipes open after our child has died.
_CHECK_SECONDS = 0.1


def _may_go_on(parent: Connection) -> bool:
    starter = multiprocessing.parent_process()
    wait([parent, starter.sentinel] if starter else [parent])
    try:
        return parent.poll() and bool(parent.recv())
    except (EOFError, ConnectionError):
        return False


def _tell(other: Connection, message: object) -> None:
    with contextlib.suppress(ConnectionError):
        other.send(message)


def _answer(parent: Connection, refusal: Exception | None) -> None:
    with parent:
        _tell(parent, refusal)


def _exit_status(code: object) -> int:
    if code is None:
        return 0
    return code if isinstance(code, int) and 0 <= code < 256 else 1


def _flush() -> bool:
    """What the task printed comes before what its waiter prints, and losing it is a failure."""
    try:
        for stream in sys.stdout, sys.stderr:
            if stream and not getattr(stream, "closed", False):
                stream.flush()
    except Exception:
        return False
    return True


def _run(
    parent: Connection,
    group: WaitGroup,
    label: str | None,
    target: Callable[..., object],
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
) -> None:
    if not _may_go_on(parent):
        return
    try:
        task = group.task(label).__enter__()
    except Exception as refusal:
        _answer(parent, refusal)
        return
    status, pid = 1, os.getpid()
    try:
        _answer(parent, None)
        target(*args, **kwargs)
        status = 0
    except SystemExit as ending:
        status = _exit_status(ending.code)
        raise
    finally:
        if os.getpid() == pid:  # the target may have forked
            task._leave(status if _flush() else status or 1)


def _await_answer(child: BaseProcess, answers: Connection) -> Exception | None:
    """Raise EOFError or ConnectionResetError if the child ends without one."""
    while not wait([answers, child.sentinel], _CHECK_SECONDS) and child.is_alive():
        continue
    if not answers.poll():
        raise EOFError
    refusal: Exception | None = answers.recv()
    return refusal


def _record_early_end(group: WaitGroup, label: str | None, child: BaseProcess) -> None:
    """A child that died between its join and its answer is on record already."""
    child.join()
    if not any(failure.pid == child.pid for failure in group.status().failures):
        code = child.exitcode or 1
        group._fail_launch(encode_label(label), code if code > 0 else 128 - code)


def start(
    group: WaitGroup,
    label: str | None,
    target: Callable[..., object],
    args: tuple[Any, ...],
    kwargs: dict[str, Any],
    daemon: bool | None,
    context: Any,
) -> BaseProcess:
    answers, parent = multiprocessing.Pipe()
    with answers, parent:
        child: BaseProcess = (context or multiprocessing).Process(
            target=_run, args=(parent, group, label, target, args, kwargs), daemon=daemon
        )
        try:
            child.start()
            parent.close()
            _tell(answers, True)
            refusal = _await_answer(child, answers)
        except BaseException as error:
            if child.pid is None:
                _tell(answers, False)
                raise
            if isinstance(error, (EOFError, ConnectionResetError)):
                _record_early_end(group, label, child)
                return child
            child.kill()
            child.join()
            raise
    if refusal:
        child.join()
        raise refusal
    return child
