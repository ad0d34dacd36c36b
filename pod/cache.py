"""Where pod keeps what it has downloaded or compiled, and how it tells that a file has changed."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import platformdirs

# Each is called once, when a kernel is first found to be missing from the cache.
before_compiling: list[Callable[[], None]] = []


def cache_folder() -> Path:
    return Path(os.environ.get("POD_CACHE_DIR") or platformdirs.user_cache_dir("venus-pod"))


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
