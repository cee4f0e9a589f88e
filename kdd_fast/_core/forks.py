"""Whether this process is a fork of another. The package imports this first, so it must stay light."""

import os
import sys

_IMPORTER = os.getpid()
_FORKED_WITHOUT_EXEC = 0x40  # Linux's PF_FORKNOEXEC, in the ninth field of /proc/PID/stat


def _linux_says_forked() -> bool:
    try:
        with open("/proc/self/stat", "rb") as file:
            after_name = file.read().rpartition(b")")[2].split()
        return bool(int(after_name[6]) & _FORKED_WITHOUT_EXEC)
    except (OSError, ValueError, IndexError):
        return False


def may_be_forked() -> bool:
    """Say whether this process may hold a copy of its parent's memory, even if only it has imported the package."""
    processes = sys.modules.get("multiprocessing")
    is_child = processes is not None and processes.parent_process() is not None
    return is_child or os.getpid() != _IMPORTER or _linux_says_forked()
