"""Lock files, and remove the drafts of killed processes. A file system may lack locks, or keep them per machine."""

import errno
import hashlib
import os
import shutil
import socket
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_UNSUPPORTED = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_ABANDONED_SECONDS = 7 * 24 * 3600


def _has_locks(folder: Path) -> bool:
    if os.name != "posix":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in _UNSUPPORTED
    return True


@contextmanager
def file_lock(path: Path, wait: bool = True) -> Iterator[bool]:
    """Hold the lock at `path`, and yield whether the file system has locks at all.

    Without `wait`, raise `TimeoutError` if another process holds it.
    """
    from filelock import FileLock

    if not _has_locks(path.parent):
        yield False
        return
    with FileLock(path).acquire(timeout=-1 if wait else 0):
        yield True


def this_machine() -> str:
    """Return a mark of this machine for the names of drafts, which does not reveal its host name."""
    return "on" + hashlib.sha256(socket.gethostname().encode(errors="replace")).hexdigest()[:8]


def remove_abandoned(drafts: Iterable[Path]) -> None:
    for draft in filter(_is_abandoned, list(drafts)):
        shutil.rmtree(draft, ignore_errors=True)


def _is_abandoned(draft: Path) -> bool:
    """Tell whether the process that made a draft has ended.

    A free lock proves that only for a draft of this machine. Any other must have lain untouched for a week.
    """
    with suppress(OSError):
        # The content is made under the lock, so without it the owner may be about to take the lock.
        if f"-{this_machine()}-" in draft.name and (draft / "content").exists():
            with file_lock(draft / "lock", wait=False) as has_locks:
                if has_locks:
                    return True
        newest = max(path.lstat().st_mtime for path in (draft, *draft.rglob("*")))
        return newest < time.time() - _ABANDONED_SECONDS
    return False
