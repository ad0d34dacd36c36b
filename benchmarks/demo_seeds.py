"""envision-demo over several seeds. Needs POD_DATA_DIR.

python benchmarks/demo_seeds.py OUT [ESTIMATOR [SEEDS]]
"""

import sys
import time
from pathlib import Path

import numpy as np

import pod


def main(out, estimator="cd-per-orbit", seeds="10"):
    gravity = []
    print(
        "seed  seconds  residual/σ  k2 error/σ  σ of k2  lag error/σ  gravity error/σ  "
        "density error"
    )
    for seed in range(1, int(seeds) + 1):
        started = time.monotonic()
        run = pod.run(
            pod.load_scenario("envision-demo", {"seed": seed}), Path(out, str(seed)), [estimator]
        )
        entry = run.summary["estimators"][estimator]
        assert entry["converged"] and not entry["arcs_left_out"], entry
        k2, lag = (
            (each["value"] - each["truth"]) / each["sigma"]
            for each in (entry["k2"], entry["phase_lag_deg"])
        )
        gravity.append(entry["gravity"]["normalized_error_rms"])
        print(
            f"{seed:4d} {time.monotonic() - started:8.0f} "
            f"{entry['normalized_residual_rms']:11.3f} {k2:11.2f} "
            f"{entry['k2']['sigma']:8.4f} {lag:12.2f} {gravity[-1]:16.2f} "
            f"{entry['density_error']['estimated']:14.1%}",
            flush=True,
        )
    print(f"pooled gravity error/σ: {np.sqrt(np.mean(np.square(gravity))):.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
