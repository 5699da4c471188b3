# SPDX-License-Identifier: MIT
"""Semaphore."""

from . import _core
from ._object import INT32_MAX, Extended, Path, check_range, open_handle


class Semaphore(Extended, _core.Semaphore):
    """Permits, of which a new semaphore has `value`. help(waitgroup) explains the other arguments.

    To limit how many do something at once, borrow a permit by `with`, `async with` or acquire().
    It comes back if its process dies. To signal between processes, use post() and wait().
    """

    def __init__(
        self,
        value: int = 1,
        name: str | None = None,
        *,
        path: Path | None = None,
        mode: int = 0o600,
        create: bool = True,
        any_owner: bool = False,
    ) -> None:
        check_range("value", value, 0, INT32_MAX)
        self._handle = open_handle(_core.WG_TYPE_SEM, name, path, mode, create, any_owner, value)
        self._attach()

    def _attach(self) -> None:
        _core.Semaphore.__init__(self, self._handle)

    async def acquire_async(
        self, block: bool = True, timeout: float | None = None, *, permits: int = 1
    ) -> bool:
        """As acquire(), but to be awaited. After a cancellation, nothing is held."""
        from . import _loop

        deadline = _loop.deadline_after(timeout if block else 0)
        return await _loop.wait(
            self._handle, deadline, lambda waitset: self._request(waitset, permits), self._take
        )

    async def __aenter__(self) -> bool:
        return await self.acquire_async()

    async def __aexit__(self, *exception: object) -> None:
        self.release()
