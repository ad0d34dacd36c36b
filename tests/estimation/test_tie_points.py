"""Radar tie points, against one dense solve by finite differences."""

import numpy as np
import pytest

import pod
from pod.dynamics.propagator import propagate
from pod.environment.constants import VENUS_RADIUS
from pod.estimation.priors import Prior
from pod.formats import tie_points
from pod.study.setup import Study
from pod.study.simulation import true_dynamics

from support import column, rms, small

TURNING = {
    "truth__rotation": {"epoch": "2036-03-01 TDB", "day_variation": True},
    "estimation__parameters__pole": True,
    "estimation__parameters__day_variation": {"step": "60 d"},
}
NUDGES = {
    "state": np.repeat([1.0, 1e-3], 3),
    "manoeuvres": 1e-4,
    "drag_scale": 1e-2,
    "radar_bias": 1.0,
    "gravity": 1e-9,
    "higher_gravity": 1e-9,
    "k2": 0.1,
    "pole": 1e-5,
    "day_variation": 100.0,
}


def scenario(landmarks=60, **keys):
    usual = {
        "arcs": {"count": 3, "length": "12 h", "spacing": "121.5 d"},
        "orbit__epoch": "2036-03-01T08:00:00 TDB",
        "tracking__tie_points": {"landmarks": landmarks},
        "estimation__parameters__phase_lag": False,
    }
    return small(**usual | keys)


def seen(arc, trajectory, places):
    """Ranges and their rates, from positions alone."""
    tdb, rotation = arc.radar.sightings.tdb, arc.dynamics.gravity.rotation
    own = places[arc.radar.sightings.landmark]

    def ranges(later):
        positions = trajectory.states(tdb - trajectory.epoch.seconds, later)[:, :3]
        return np.linalg.norm(
            positions - np.vecdot(rotation.to_body(tdb + later).mT, own[:, None]), axis=1
        )

    return np.column_stack(
        [ranges(0.0) + arc.radar.radar_bias, (ranges(0.0625) - ranges(-0.0625)) / 0.125]
    )


def dense(fit):
    """One Gauss–Newton step of everything from the fit, and the sigmas."""
    problem, solution = fit.problem, fit.solution
    owners = [(problem.every_prior, solution.values)]
    owners += [
        (arc.priors, own.values) for arc, own in zip(problem.arcs, solution.fits, strict=True)
    ]
    keys = [(k, name) for k, (priors, _) in enumerate(owners) for name in priors]
    point = {(k, name): owners[k][1][name] for k, name in keys}
    prior = Prior.joined({key: owners[key[0]][0][key[1]] for key in keys})

    def flown(values, number):
        arc = problem.arcs[number].with_values(
            {n: v for (k, n), v in values.items() if k in (0, number + 1)}
        )
        return arc, propagate(arc.dynamics, *arc.span(), arc.length)

    def residuals(arc, trajectory, places=solution.landmarks):
        own, each = solution.fits[problem_numbers.index(arc.number)], arc.radar.sightings
        counts = arc.rows(trajectory).residuals * own.used / own.sigma
        sightings = (each.values - seen(arc, trajectory, places)) / each.sigma
        return np.append(counts, sightings * own.sightings_used[:, None])

    problem_numbers = [arc.number for arc in problem.arcs]
    base = [flown(point, k) for k in range(len(problem.arcs))]
    now, columns = [residuals(*each) for each in base], []
    for key in keys:
        for nudge in np.diag(np.resize(NUDGES[key[1]], len(point[key]))):
            sides = [point | {key: point[key] + sign * nudge} for sign in (-1, 1)]
            columns.append(
                np.concatenate(
                    [
                        np.subtract(*(residuals(*flown(each, k)) for each in sides))
                        / (2 * nudge.sum())
                        if key[0] in (0, k + 1)
                        else 0 * now[k]
                        for k in range(len(base))
                    ]
                )
            )
    for nudge in np.eye(solution.landmarks.size).reshape(-1, *solution.landmarks.shape):
        sides = (
            [residuals(*e, solution.landmarks + sign * nudge) for e in base] for sign in (-1, 1)
        )
        columns.append(np.subtract(*map(np.concatenate, sides)) / 2)
    places = Prior.of(problem.landmarks.places.ravel(), problem.landmarks.sigma)
    prior = Prior.joined({0: prior, 1: places})
    values = [*point.values(), solution.landmarks.ravel()]
    design = np.vstack([np.transpose(columns), prior.rows()])
    scale = np.linalg.norm(design, axis=0)
    inverse = np.linalg.pinv(design / scale) / scale[:, None]
    step = inverse @ np.concatenate([*now, prior.misfit(np.concatenate(values))])
    every = [solution.sigmas, *(each.sigmas for each in solution.fits)]
    return (
        step,
        np.linalg.norm(inverse, axis=1),
        np.concatenate([every[k][name] for k, name in keys]),
    )


@pytest.mark.parametrize("keys", [{}, TURNING, {"starting_errors__unsolved_gravity": 1}])
def test_a_fit_with_tie_points_equals_one_dense_solve_of_everything(keys):
    fit = pod.estimate(scenario(**keys))
    step, sigmas, ours = dense(fit)
    print(fit.solution.iterations, fit.summary["tie_points"], np.abs(step / sigmas).max())
    assert fit.solution.converged and fit.summary["tie_points"]["landmarks"] == 60
    assert ours == pytest.approx(sigmas[: len(ours)], 0.01, 0)
    assert np.abs(step / sigmas).max() < 0.1
    without = pod.estimate(scenario(**keys | {"tracking__tie_points": False})).summary
    assert fit.summary["orbit_sigma_m"]["normal"] < 0.8 * without["orbit_sigma_m"]["normal"]


def test_sightings_are_at_the_closest_approach_to_the_right_and_between_the_passes():
    case = scenario(200, tracking__noise={"add": False})
    simulation, study = pod.simulate(case), Study(case)
    points, places = simulation.data.tie_points, simulation.truth.values["landmarks"].reshape(-1, 3)
    assert np.bincount(points.sightings.landmark).min() >= 2 and len(places) == 200
    assert rms(points.landmarks.places - places) == pytest.approx(1e3, 0.15)
    assert np.abs(points.sightings.values[:, 1]).max() < 0.5
    for dynamics, arc in zip(true_dynamics(study), simulation.data.arcs, strict=True):
        own = points.between(arc.epoch.seconds, arc.epoch.seconds + arc.length)
        r, v = np.hsplit(propagate(dynamics, arc.length).states(own.tdb - arc.epoch.seconds), 2)
        look = (
            np.vecdot(dynamics.gravity.rotation.to_body(own.tdb).mT, places[own.landmark, None]) - r
        )
        assert np.linalg.norm(look, axis=1) == pytest.approx(own.values[:, 0], abs=1e-3)
        assert (np.vecdot(look, np.cross(v, r)) > 0).all()
        radii = np.linalg.norm(r, axis=1)
        angles = np.arccos(-np.vecdot(look, r) / radii / own.values[:, 0])
        assert np.abs((angles - np.radians(30)) * (radii - VENUS_RADIUS)).max() < 7e3
        apart = np.abs(own.tdb[:, None] - arc.observations.tags / 1e9).min(axis=1)
        assert np.percentile(apart, 5) > 120


def test_wrong_matches_are_rejected():
    clean = pod.simulate(scenario(300))
    case = scenario(300, tracking__tie_points__wrong_matches=0.05)
    spoilt = pod.simulate(case)
    points = spoilt.data.tie_points.sightings
    is_wrong = (points.values != clean.data.tie_points.sightings.values).any(axis=1)
    fit, right = pod.estimate(case, spoilt), pod.estimate(case, clean)
    used = fit.assessment["radar_sighting_used"].values
    print(
        is_wrong.sum(),
        (is_wrong & used).sum(),
        (~used).sum(),
        fit.solution.iterations,
        right.solution.iterations,
    )
    assert is_wrong.sum() > 20 and (is_wrong & used).sum() <= 0.1 * is_wrong.sum()
    assert used[~np.isin(points.landmark, points.landmark[is_wrong])].all()
    assert right.summary["tie_points"]["rejected"] == 0
    assert (
        abs(fit.summary["k2"]["value"] - right.summary["k2"]["value"])
        < right.summary["k2"]["sigma"]
    )


def test_a_covariance_study_has_the_fits_sigmas():
    fit, study = (pod.estimate(scenario(estimation__covariance_only=k)) for k in (False, True))
    assert study.solution.sigmas["gravity"] == pytest.approx(
        fit.solution.sigmas["gravity"], 0.02, 0
    )
    assert study.summary["orbit_sigma_m"] == pytest.approx(fit.summary["orbit_sigma_m"], 0.02)


@pytest.mark.parametrize("method", ["adaptive", "batch-sequential", "kalman"])
def test_every_method_takes_links_and_tie_points(method):
    arcs = {"count": 3, "length": "1 d", "spacing": False, "linked": True}
    found = pod.estimate(scenario(arcs=arcs, estimators__fit__method=method)).summary
    assert (
        found["converged"] and found["linked_joints"] == 2 and found["overlap"]["median_sigmas"] < 2
    )
    assert 0.5 < found["tie_points"]["normalized_residual_rms"] < 1.1
    assert max(found["orbit_normalized_error"].values()) < 3


def test_files_and_workers_give_the_simulations_result(cli, tmp_path):
    lumpy = {
        "truth__gravity": {"terms": [{"degree": 3, "C": 3e-5}]},
        "orbit__argument_of_periapsis": "0 deg",
    }
    arcs = {"count": 2, "length": "1 d", "spacing": False, "linked": True}
    case = scenario(arcs=arcs, truth__rotation={"day_variation": True}, **lumpy)
    (path := tmp_path / "case.toml").write_text(case.to_toml(tmp_path))
    assert cli("simulate", path, "--out", tmp_path / "files", "--workers", 1).status == 0
    run = pod.run(tmp_path / "files" / "scenario.toml", tmp_path / "run", workers=2)
    direct = pod.estimate(case)
    ours, theirs = run.summary["estimators"]["fit"], direct.summary
    assert abs(ours["k2"]["value"] - theirs["k2"]["value"]) < 0.05 * theirs["k2"]["sigma"]
    assert ours["k2"]["sigma"] == pytest.approx(theirs["k2"]["sigma"], 0.01)
    assert ours["tie_points"] == pytest.approx(theirs["tie_points"], 0.01)
    assert any(m.sigma for arc in direct.problem.arcs for m in arc.dynamics.manoeuvres)
    assert (
        "Tie points of fit" in run.report.read_text()
        and len(run.table("fit", "radar_landmark")) == 60
    )

    pod.export(run, orbit=tmp_path / "orbit.csv")
    states = np.loadtxt(tmp_path / "orbit.csv", delimiter=",", skiprows=1, usecols=range(1, 8))
    print((tmp_path / "orbit.csv").read_text()[:400])
    first = np.flatnonzero(np.diff(column(tmp_path / "orbit.csv", "arc")))[0]
    assert np.abs(states[first + 1, 1:] - states[first, 1:]).max() < 0.01


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("range_m,", "range,", "has no unit"),
        ("L2,", "L1,", "at the same place"),
        ("height_m", "height_km", "from -20 to 30 km"),
        ("range_m,", "range_mm,", "range"),
    ],
)
def test_a_table_that_is_wrong_is_refused_with_its_cause(tmp_path, old, new, cause):
    tie_points.write(
        path := tmp_path / "points.csv", points := pod.simulate(scenario()).data.tie_points
    )
    again = tie_points.read(path, (1.0, 1.0), 1e3)
    assert again.sightings.tdb == pytest.approx(points.sightings.tdb, abs=1e-6)
    assert again.landmarks.places[again.sightings.landmark] == pytest.approx(
        points.landmarks.places[points.sightings.landmark], abs=1e-6
    )
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(pod.PodError, match=cause):
        tie_points.read(path, (1.0, 1.0), 1e3)
