# SPDX-License-Identifier: MIT
"""An installed package recovers from a kill, with its types and its asyncio half in place."""

import asyncio
import multiprocessing
import signal

import waitgroup


def die_inside(lock: waitgroup.Lock) -> None:
    with lock:
        signal.raise_signal(signal.SIGKILL)


async def main() -> None:
    lock, group = waitgroup.Lock(), waitgroup.WaitGroup()
    group.start(die_inside, [lock], context=multiprocessing.get_context("spawn"))
    errors: list[str] = []
    for wait in group.wait_async(timeout=60), lock.acquire_async(timeout=60):
        try:
            await wait
        except (waitgroup.GroupError, waitgroup.OwnerDiedError) as error:
            errors.append(type(error).__name__)
    assert errors == ["GroupError", "OwnerDiedError"], errors


if __name__ == "__main__":
    asyncio.run(main())
