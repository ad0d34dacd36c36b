"""envision-demo over several seeds: each error against its sigma. Needs POD_DATA_DIR.

python benchmarks/demo_seeds.py OUT [ESTIMATOR [SEEDS]] [--first SEED] [--hard] [--workers N]

Runs that OUT already holds are not made again.
"""

import argparse
from pathlib import Path

import numpy as np

import pod
from pod.assessment.scoring import solved_gravity

HARD = {
    "tracking.noise.spectrum": "kolmogorov",
    "truth.atmosphere": {"model": "hedin", "f107": 95, "variability": True},
}


def rms(values, **options):
    return np.sqrt(np.mean(np.square(values), **options))


def figures(run, estimator):
    """Errors are in sigmas, and the last figure is the field's error over its a priori's."""
    entry, found = run.summary["estimators"][estimator], run.assessment(estimator)
    assert entry["converged"] and not entry["arcs_left_out"], entry
    k2, lag = (entry["parameters"][key] for key in ("k2", "phase_lag_deg"))
    field = solved_gravity(found)
    after, before = (field[f"parameter_{k}"] - field["parameter_truth"] for k in ("value", "prior"))
    return {
        "k2": k2["error"] / k2["sigma"],
        "lag": lag["error"] / lag["sigma"],
        "gravity": entry["gravity"]["normalized_error_rms"],
        "higher": entry["higher_gravity"]["normalized_error_rms"],
        **entry["orbit_normalized_error"],
        "density": entry["density_normalized_error"] or np.nan,
        "map": (entry["atmosphere_error"] or {}).get("normalized_rms", np.nan),
        "σ of k2": k2["sigma"],
        "field": float(rms(after) / rms(before)),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("estimator", nargs="?", default="adaptive")
    parser.add_argument("seeds", nargs="?", type=int, default=10)
    parser.add_argument("--first", type=int, default=1)
    parser.add_argument("--hard", action="store_true", help="coloured noise and variable Hedin air")
    parser.add_argument("--workers", type=int)
    given, rows = parser.parse_args(), []
    for seed in range(given.first, given.first + given.seeds):
        scenario = pod.load_scenario("envision-demo", {"seed": seed} | (HARD if given.hard else {}))
        run = pod.run(scenario, given.out / str(seed), [given.estimator], given.workers)
        row = figures(run, given.estimator)
        if not rows:
            print("seed", *(f"{name:>8}" for name in row))
        rows.append(list(row.values()))
        print(f"{seed:4d}", *(f"{each:8.3f}" for each in rows[-1]), flush=True)
    print(" RMS", *(f"{each:8.3f}" for each in rms(rows, axis=0)))


if __name__ == "__main__":
    main()
