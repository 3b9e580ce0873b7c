"""Locks that a killed process gives up by itself, so that nothing ever has to be unlocked by hand."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout


@contextmanager
def sole_right(lock: Path) -> Iterator[None]:
    """Wait for the right to make something. Look whether it has been made before making it.

    The file goes only after a success: whoever then holds a lock on the old file finds nothing left to do.
    """
    lock.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(lock):
        yield
        lock.unlink(missing_ok=True)


def is_held(lock: Path) -> bool:
    """Whether a living process holds it."""
    if not lock.exists():
        return False
    try:
        with FileLock(lock, timeout=0):
            return False
    except Timeout:
        return True
    except OSError:  # Somebody else's results folder.
        return False
