"""How good the recovered atmosphere of a simulated mission is. Needs POD_DATA_DIR.

python benchmarks/air.py RUN

RUN is the folder of a run of `envision` or `envision-variable`, with `adaptive`.
"""

import sys
from itertools import pairwise

import numpy as np

import pod
from pod.arrays import rms

EDGES_KM = (0, 240, 300, 400, np.inf)
SPREAD_DAYS = {"arcs.count": 18, "arcs.length": "1 d", "arcs.spacing": "80 d"}  # 14 are tracked


def by_altitude(samples):
    errors = np.log(samples["density"] / samples["true_density"])
    print("altitude, km   RMS error of ln ρ   error / sigma")
    for low, high in pairwise(EDGES_KM):
        rows = (samples["altitude"] / 1e3).between(low, high)
        ratio = rms(errors[rows] / samples["relative_sigma"][rows])
        print(f"{low:5} to {high:<5} {rms(errors[rows]):18.2f} {ratio:15.2f}")


def drag_error(run, changes):
    """The model's own error in each orbit's drag, before anything is fitted."""
    keys = (
        SPREAD_DAYS
        | changes
        | {"estimation.covariance_only": True, "estimation.whole_field": False}
    )
    scenario = pod.load_scenario(run.path / "scenario.toml", keys)
    orbits = pod.estimate(scenario, estimator="periodic").table("orbit").query("whole")
    return (orbits["prior_drag_integral"] / orbits["true_drag_integral"] - 1).abs().mean()


def main(folder):
    run = pod.open_run(folder)
    by_altitude(run.table("adaptive", "sample"))
    orbits = run.table("adaptive", "orbit").query("has_periapsis")
    print(f"density at periapsis: {rms(orbits['density'] / orbits['true_density'] - 1):.1%} RMS")
    path = (run.path / "estimators" / "adaptive" / "atmosphere.nc").resolve()
    table = {"model": "table", "file": str(path), "above": "extrapolate"}
    print(f"drag with that atmosphere: {drag_error(run, {'model.atmosphere': table}):.1%}")
    print(f"drag with the scenario's model: {drag_error(run, {}):.0%}")


if __name__ == "__main__":
    main(*sys.argv[1:])
