"""What a `pod run` costs, with all its worker processes.

python benchmarks/measure.py envision --out runs/envision --estimator kalman
"""

import contextlib
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Cost:
    """Seconds, and the most bytes that the processes held together."""

    wall: float
    cpu: float
    memory: float

    def __str__(self) -> str:
        return f"{self.wall:.0f} s, {self.cpu:.0f} CPU s, {self.memory / 1e9:.2f} GB"


def measured(*arguments: str | Path) -> Cost:
    """Time and memory are sampled, five times a second."""
    command = [sys.executable, "-m", "pod", "run", *map(str, arguments)]
    start, cpu, memory = time.perf_counter(), dict[int, float](), 0
    with psutil.Popen(command) as main:
        while main.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                family = [main, *main.children(recursive=True)]
                cpu |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
                memory = max(memory, sum(each.memory_info().rss for each in family))
            time.sleep(0.2)
    if main.returncode:
        raise subprocess.CalledProcessError(main.returncode, command)
    return Cost(time.perf_counter() - start, sum(cpu.values()), memory)


if __name__ == "__main__":
    print(measured(*sys.argv[1:]))
