"""The four tests of the Kalman filter in Reasenberg and Goldberg (1992), beside their results."""

import numpy as np

import pod
from pod.arrays import rms
from pod.dynamics.propagator import propagate
from pod.environment.frames import unit
from pod.study.setup import Study
from pod.study.simulation import true_dynamics
from pod.tracking.light_time import Link

MILLIGAL = 1e-5
# Their Table 1: y = ρ(z_p) √H, and the error of its estimate, in 1e-13 g/cm³ √km.
PUBLISHED = {
    3: (
        [12.9, 11.8, 10.6, 9.3, 8.0, 6.7, 5.6],
        [-0.114, -0.090, -0.117, -0.117, -0.148, -0.100, -0.106],
    ),
    4: ([12.8, 11.4, 10.1, 8.7, 7.3, 6.1, 4.9], [0.502, 0.527, 0.478, 0.407, 0.398, 0.412, 0.432]),
}


def experiment(number, changes=None):
    scenario = pod.load_scenario(f"pvo-experiment-{number}", changes)
    result = pod.estimate(scenario)
    assert result.summary["converged"], result.summary["message"]
    return scenario, result


def line_of_sight(scenario, result):
    """Within an hour of periapsis: the residual acceleration, and that of the unmodelled
    gravity.
    """
    arc, truth = result.problem.arcs[0], true_dynamics(Study(scenario))[0]
    link = Link(arc.observations, arc.medium)
    trajectory = propagate(truth, *link.span(truth.epoch))
    signals = link.signals(trajectory)
    points = trajectory.points((signals.seconds[link.first] + signals.seconds[link.last]) / 2)
    anomaly = truth.gravity.acceleration(points) - arc.dynamics.gravity.acceleration(points)
    expected = np.vecdot(anomaly, unit(signals.slope[link.first]))

    radii = np.linalg.norm(points.position, axis=1)
    days = (points.seconds // 86_400).astype(int)
    lowest = {day: points.seconds[days == day][radii[days == day].argmin()] for day in set(days)}
    near = np.abs(points.seconds - [lowest[day] for day in days]) < 3600
    residual = result.assessment["count_los_acceleration"].values
    near &= np.isfinite(residual)
    return residual[near] / MILLIGAL, expected[near] / MILLIGAL


def densities(result):
    """The true y, its estimate and that one's sigma, in the paper's unit."""
    a = result.assessment
    root, true_root = (
        np.sqrt(a[f"orbit_{each}scale_height"].values / 1e3) for each in ("", "true_")
    )
    values = (
        a["orbit_true_density"] * true_root,
        a["orbit_density"] * root,
        a["orbit_density_sigma"] * root,
    )
    return [each.values / 1e-10 for each in values]


def main():
    plain = {"estimators.kalman": {"gravity_noise": False, "batch_length": "1 d"}}
    for number, changes in ((1, None), (2, None), (3, None), (4, None), (4, plain)):
        scenario, result = experiment(number, changes)
        title = f"{number} with no gravity noise" if changes else number
        residual, expected = line_of_sight(scenario, result)
        print(
            f"\nExperiment {title}: residual {rms(residual):.2g} mGal RMS, "
            f"peak {np.abs(residual).max():.2g}"
        )
        if number in (2, 4):
            error = residual - expected
            print(
                f"  true acceleration {rms(expected):.3g} mGal RMS, peak "
                f"{np.abs(expected).max():.3g}; error "
                f"{rms(error):.3g} RMS ({rms(error) / rms(expected):.1%}), correlation "
                f"{np.corrcoef(residual, expected)[0, 1]:.4f}"
            )
        if number in PUBLISHED:
            print("  orbit      y   error   sigma       % |  paper: y   error       %")
            for k, (y, fit, sigma, their_y, theirs) in enumerate(
                zip(*densities(result), *PUBLISHED[number], strict=True)
            ):
                ours = f"{y:6.1f} {fit - y:7.3f} {sigma:7.4f} {100 * (fit / y - 1):7.2f}"
                print(
                    f"  {k + 1:5d} {ours} | {their_y:9.1f} {theirs:7.3f} "
                    f"{100 * theirs / their_y:7.2f}"
                )


if __name__ == "__main__":
    main()
