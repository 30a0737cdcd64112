"""What this process holds."""

import ctypes
import resource
import sys
from contextlib import suppress
from pathlib import Path

BYTES_PER_UNIT = 1 if sys.platform == "darwin" else 1024


def peak_bytes() -> int:
    """Linux's `getrusage` would count the peak of the process that started this one, too."""
    with suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * BYTES_PER_UNIT


def resident_bytes() -> int:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    return peak_bytes()


def release_freed() -> None:
    """glibc keeps what Gmsh and DMPlex have freed in small pieces, unless it is asked to give that back."""
    with suppress(AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
