"""χ² of a small study that has links, tie points and a less simple Venus, over many seeds.

python benchmarks/tied_seeds.py [--first N] [--count N] [--method NAME] [--revisits]

The arcs are linked. With --revisits they are half a Venus day apart, and measure the rotation.
"""

import argparse
from collections import defaultdict
from pathlib import Path

import numpy as np
from scipy.stats import chi2

import pod

SMALL = Path(__file__).parents[1] / "tests" / "fixtures" / "small.toml"
KEYS = {
    "arcs": {"count": 6, "length": "2 d", "spacing": False, "linked": True},
    "tracking.tie_points": {"landmarks": 300, "wrong_matches": 0.02},
    "orbit.argument_of_periapsis": "0 deg",
    "starting_errors.unsolved_gravity": 1,
    "truth": {
        "gravity": {
            "terms": [
                {"degree": 2, "C": -2e-6},
                {"degree": 3, "C": 5e-6},
                {"degree": 3, "order": 1, "C": 2e-6},
            ]
        },
        "tides": {"k3": 0.1},
        "thermal_tide": True,
        "rotation": {"epoch": "2036-03-01 TDB", "day_variation": True},
    },
    "estimation.parameters": {
        "phase_lag": False,
        "pole": True,
        "k3": True,
        "thermal_pressure": True,
    },
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=101)
    parser.add_argument("--count", type=int, default=30)
    parser.add_argument("--revisits", action="store_true")
    parser.add_argument("--method", default="least-squares")
    given, found = parser.parse_args(), defaultdict(list)
    for seed in range(given.first, given.first + given.count):
        keys = KEYS | {"seed": seed, "estimators.fit.method": given.method}
        keys |= (
            {"arcs": {"count": 6, "length": "1 d", "spacing": "121.5 d"}} if given.revisits else {}
        )
        fit = pod.estimate(pod.load_scenario(SMALL, keys))
        assert fit.summary["converged"], seed
        table = fit.table("parameter")
        errors = (table["value"] - table["truth"]) / table["sigma"]
        for name, error in zip(table["name"], errors, strict=True):
            found[name.partition("[")[0].partition(" C(")[0].partition(" S(")[0]].append(error)
        for axis, error in fit.summary["orbit_normalized_error"].items():
            found[f"orbit, {axis}"].append(error)
    low, high = np.sqrt(chi2.ppf([0.005, 0.995], given.count) / given.count)
    print(f"RMS of error / sigma. For one value, 99% of studies give {low:.2f} to {high:.2f}.")
    for name, errors in found.items():
        print(f"{name:24}{np.sqrt(np.mean(np.square(errors))):6.2f}")


if __name__ == "__main__":
    main()
