"""Less housekeeping in a process that is pod's own. A user's program is left as it is."""

import ctypes
import gc
import platform
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


def lessen_housekeeping() -> None:
    """Each arc takes and frees the same memory, and glibc would give it back every time."""
    gc.set_threshold(10_000)
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_MMAP_THRESHOLD, 32 * 2**20)  # the most that it allows
        libc.mallopt(_TRIM_THRESHOLD, 256 * 2**20)
