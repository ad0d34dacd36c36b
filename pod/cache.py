"""Where pod keeps what it has downloaded or compiled."""

import os
from pathlib import Path

import platformdirs


def cache_folder() -> Path:
    return Path(os.environ.get("POD_CACHE_DIR") or platformdirs.user_cache_dir("venus-pod"))
