"""Four years of `envision` on the whole field, beside a bare dsyrk. Needs POD_DATA_DIR.

python benchmarks/whole_field.py OUT [--covariance-only] [--seed N] [--workers N]

If OUT holds the finished run already, only its figures are printed.
"""

import argparse
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
from measure import measured
from scipy.linalg import blas
from threadpoolctl import threadpool_limits

import pod
from pod.arrays import rms
from pod.assessment.scoring import whole_gravity
from pod.gravity.field import term_indices

BANDS = (2, 11, 21, 51, 81, 111, 141, 181)  # each from that degree up to the next


def dsyrk_rate(threads):
    """Products of two columns in one row, each CPU second. The best of three."""
    rows, times = np.asfortranarray(np.random.default_rng(0).standard_normal((6000, 3000))), []
    with threadpool_limits(threads):
        for _ in range(3):
            start = time.process_time()
            blas.dsyrk(1.0, rows)
            times.append(time.process_time() - start)
    return 6000**2 * 3000 / min(times)


def show(run):
    entry, found = run.summary["estimators"]["adaptive"], run.assessment("adaptive")
    for key in ("converged", "k2", "phase_lag_deg", "orbit_error_m", "orbit_sigma_m"):
        print(key, entry[key])
    for key in ("orbit_normalized_error", "density_normalized_error", "atmosphere_error"):
        print(key, entry[key])
    strength, areas = found["degree_strength"], np.cos(np.radians(found["latitude_deg"]))
    figures = strength.min(), strength.weighted(areas).mean(), strength.max()
    print("degree strength: least {:.0f}, mean {:.0f}, most {:.0f}".format(*figures))
    terms, degrees = whole_gravity(found), term_indices(180)[1]
    print("degrees    error / sigma   sigma / a priori error")
    for low, high in pairwise(BANDS):
        value, sigma, truth, prior = (
            terms[k][(degrees >= low) & (degrees < high)]
            for k in ("value", "sigma", "truth", "prior")
        )
        gain = rms(sigma) / rms(prior - truth) if (prior != truth).any() else np.nan
        print(f"{low:3} to {high - 1:3} {rms((value - truth) / sigma):10.3f} {gain:16.3f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--covariance-only", action="store_true")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    if not (given.out / "summary.json").exists():
        keys = f"seed={given.seed}", f"estimation.covariance_only={given.covariance_only}".lower()
        more = (f"--set={each}" for each in keys)
        cost = measured("envision", "--out", given.out, "--workers", given.workers, *more)
        print(cost)
        # Two threads of one core each take nearly twice the CPU time for the same work.
        for threads in dict.fromkeys([1, given.workers]):
            bare = pod.open_run(given.out).summary["observations"] * 181**4 / dsyrk_rate(threads)
            print(
                f"dsyrk on {threads} threads: {bare:.0f} CPU s; the ratio is {cost.cpu / bare:.2f}"
            )
    show(pod.open_run(given.out))


if __name__ == "__main__":
    main()
