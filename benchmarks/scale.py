"""How pod scales with workers and degree. Needs POD_DATA_DIR, and about two hours.

python benchmarks/scale.py OUT [CASE...]
"""

import sys
from pathlib import Path

from measure import measured

MISSION = ["envision-gargiulo", "--estimator", "batch-sequential"]
TENTH = [*MISSION, "--set", "arcs.count=36", "--set", "arcs.spacing=40 d"]
TENTH += ["--set", "estimation.parameters.gravity.kaula=true"]  # so few arcs leave gaps
FEW_ARCS = ["--set", "orbit.epoch=2035-11-01 TDB", "--set", "arcs.count=3"]
FEW_ARCS += ["--set", "estimation.parameters.gravity.degree=180"]

CASES = {
    "one-worker": [*TENTH, "--workers", "1"],
    "two-workers": [*TENTH, "--workers", "2"],
    "degree-120": ["envision-degree-120"],
    "degree-180": ["envision-degree-120", *FEW_ARCS, "--workers", "1"],
}


def main(out, *names):
    for name in names or CASES:
        cost = measured(*CASES[name], "--out", Path(out, name), "--overwrite")
        print(f"{name}: {cost}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
