# SPDX-License-Identifier: MIT
"""The exceptions, and which of them each result of the library becomes."""

import errno

from . import _core
from ._status import Failure, Status

_OWNER_DIED = 1
_FAILURES_NAMED = 5


class OwnerDiedError(RuntimeError):
    """A process died while it held the lock, and there is no `repair`. The lock is not held."""


class GroupError(RuntimeError):
    """A task of a group failed or died, or the group was canceled.

    `failures` lists the first 64. It lacks any that another process has cleared meanwhile.
    """

    def __init__(self, message: str, failures: tuple[Failure, ...] = ()) -> None:
        super().__init__(message)
        self.failures = failures


def group_error(title: str, status: Status) -> GroupError:
    causes = [str(failure) for failure in status.failures[:_FAILURES_NAMED]]
    if status.failed > len(causes):
        causes.append(f"and {status.failed - len(causes)} more")
    cause = "; ".join(causes) or "its failures have been cleared since"
    return GroupError(f"{title} failed: {cause}", status.failures)


_NAME_RULE = (
    "a name is 1 to 200 bytes with no slash or control character, and a file needs path= instead"
)
_NOT_RUNNING = "the task is not running in this process"
_EXPLAINED: dict[tuple[str | None, int], tuple[type[Exception], str]] = {
    (None, -errno.EBADF): (ValueError, "it is closed"),
    (None, -errno.EOVERFLOW): (OverflowError, "the count would be too large"),
    ("open", -errno.EINVAL): (ValueError, f"{_NAME_RULE}; or else WG_BACKEND is not valid"),
    ("acquire", _OWNER_DIED): (
        OwnerDiedError,
        "a process died while it held the lock, so the data may be half changed; give the lock a"
        " repair= function, or repair=False if there is nothing to repair",
    ),
    ("acquire", -errno.EINVAL): (ValueError, "permits must be 1 or more"),
    ("release", -errno.EINVAL): (ValueError, "permits must be 1 or more"),
    ("post to", -errno.EINVAL): (ValueError, "permits cannot be negative"),
    ("release", -errno.EPERM): (ValueError, "the caller does not hold it through this object"),
    ("repair", -errno.EPERM): (ValueError, "it was released during the repair"),
    ("count in", -errno.ERANGE): (ValueError, "the counter would go below 0"),
    ("join", -errno.ERANGE): (ValueError, "the counter is 0, so there is nothing to claim"),
    ("join", -errno.EALREADY): (RuntimeError, "this task is running already"),
    ("join", -errno.ETIMEDOUT): (TimeoutError, "it stayed at its limit"),
    ("leave", -errno.EPERM): (ValueError, _NOT_RUNNING),
    ("arrive at", -errno.EPERM): (ValueError, _NOT_RUNNING),
    ("arrive at", -errno.EALREADY): (RuntimeError, "another thread is arriving with this task"),
}


def error_for(action: str, title: str, file: str | None, result: int) -> Exception:
    explained = _EXPLAINED.get((action, result)) or _EXPLAINED.get((None, result))
    if explained:
        kind, cause = explained
        return kind(f"cannot {action} {title}: {cause}")
    return OSError(-result, f"cannot {action} {title}: {_core.describe(result)}", file)
