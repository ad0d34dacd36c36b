"""What the first run spends on compiling: a short demo with an empty cache, less the same again.

python benchmarks/compilation.py [ESTIMATOR]
"""

import os
import sys
import tempfile
from pathlib import Path

from measure import measured

SHORT = "--set", "arcs.count=3", "--set", "estimation.parameters.gravity.degree=4"


def main(estimator="adaptive"):
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            os.environ["NUMBA_CACHE_DIR"] = str(Path(folder, "cache"))
            demo = "envision-demo", *SHORT, "--estimator", estimator, "--workers", workers
            first, second = (measured(*demo, "--out", Path(folder, out)) for out in "12")
        wall, cpu = first.wall - second.wall, first.cpu - second.cpu
        print(f"compiling, with --workers {workers}: {wall:.0f} s, {cpu:.0f} CPU s", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
