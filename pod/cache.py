"""Where pod keeps what it has downloaded or compiled."""

import os
from collections.abc import Callable
from pathlib import Path

import platformdirs

# Each is called once, when a kernel is first found to be missing from the cache.
before_compiling: list[Callable[[], None]] = []


def cache_folder() -> Path:
    return Path(os.environ.get("POD_CACHE_DIR") or platformdirs.user_cache_dir("venus-pod"))
