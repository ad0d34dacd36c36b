"""What leaves a run folder: the fitted orbit, the residuals, and tables for a notebook."""

import shutil

import astropy.units as u
import numpy as np
import oem
import pandas as pd
import pytest
import spiceypy

import pod
from pod.dynamics.propagator import propagate
from pod.estimation.problem import fitted

from support import FIXTURES, SMALL, rms, small

SMOOTHER = {"method": "kalman", "acceleration_noise": "1e-14 m2/s3", "batch_length": "2 h"}


@pytest.fixture(scope="module")
def scenario():
    return small(estimators__smoother=SMOOTHER)


@pytest.fixture(scope="module")
def run(scenario, tmp_path_factory):
    return pod.run(scenario, tmp_path_factory.mktemp("export") / "run", workers=1)


@pytest.mark.parametrize("estimator", ["fit", "smoother"])
def test_spice_reads_the_fitted_orbit_across_its_manoeuvres(run, scenario, estimator, tmp_path):
    path, found = tmp_path / "orbit.bsp", pod.estimate(scenario, estimator=estimator)
    pod.export(run, estimator, orbit=path)
    spiceypy.furnsh(str(path))
    try:
        for arc, fit in zip(found.problem.arcs, found.solution.fits, strict=True):
            dynamics = fitted(arc, fit, found.solution.values)
            kicks = [kick.seconds + late for kick in dynamics.manoeuvres for late in (-3, 3)]
            seconds = np.append(np.arange(7.0, arc.length, 997), np.round(kicks))
            read = [
                spiceypy.spkgps(-999, dynamics.epoch.seconds + t, "J2000", 299)[0] for t in seconds
            ]
            ours = propagate(dynamics, arc.length).states(seconds)[:, :3]
            assert kicks and np.abs(1e3 * np.array(read) - ours).max() < 1e-3
    finally:
        spiceypy.unload(str(path))


def test_another_library_reads_the_oem_with_its_covariance(run, tmp_path):
    pod.export(run, "fit", orbit=tmp_path / "orbit.oem", step="10 min")
    message, fit = (
        oem.OrbitEphemerisMessage.open(tmp_path / "orbit.oem"),
        run.solution("fit").fits[0],
    )
    assert 1e3 * message.states[0].position == pytest.approx(fit.values["state"][:3], abs=1e-3)
    assert len(message.covariances) == 3 * len(fit.orbit_seconds)
    assert 1e6 * message.covariances[0].matrix == pytest.approx(fit.orbit_covariance[0], rel=1e-6)


def test_the_residuals_are_the_summarys(run, tmp_path, cli):
    assert cli("export", run.path, "--residuals", tmp_path / "r.csv").err.count("Name one") == 1
    assert (
        cli("export", run.path, "--estimator", "fit", "--residuals", tmp_path / "r.csv").status == 0
    )
    table, entry = pd.read_csv(tmp_path / "r.csv"), run.summary["estimators"]["fit"]
    assert rms(table.residual_m_s[table.used == 1]) == pytest.approx(entry["residual_rms_m_s"])
    assert set(table.station) == {"Cebreros", "New Norcia"} and 9.9 < table.elevation_deg.min() < 90
    apart = pd.to_datetime(table.time_utc) - run.residuals("fit").time_utc
    assert table.time_utc[0].startswith("2036-03-01") and apart.abs().max().total_seconds() < 1e-3


def test_a_folder_of_the_release_exports_and_a_changed_one_does_not(tmp_path):
    old = shutil.copytree(FIXTURES / "run-format-1", tmp_path / "old")
    pod.export(old, orbit=tmp_path / "orbit.csv", residuals=tmp_path / "r.csv")
    first = pd.read_csv(tmp_path / "orbit.csv").filter(regex="^[xyz]_").iloc[0].to_numpy()
    assert first == pytest.approx(pod.open_run(old).solution("fit").fits[0].values["state"][:3])

    text = (old / "scenario.toml").read_text()
    (old / "scenario.toml").write_text(text.replace("1800 kg", "900 kg"))
    with pytest.raises(pod.PodError, match="arc 1 misses its stored residuals"):
        pod.export(old, orbit=tmp_path / "other.csv")
    assert not (tmp_path / "other.csv").exists()


def test_results_come_labelled_and_short(run):
    k2, covariance = run.summary["estimators"]["fit"]["k2"], run.labelled_covariance("fit")
    assert covariance.loc["k2", "k2"] == pytest.approx(k2["sigma"] ** 2)
    assert np.diag(run.correlations("fit")) == pytest.approx(1)
    assert np.array_equal(run.solution("fit").covariance, run.covariance("fit"))
    assert len(run.table("fit", "arc")) == 3
    assert max(len(repr(each)) for each in (run, run.solution("fit"), pod.simulate(SMALL))) < 400
    with pytest.raises(pod.PodError, match="Did you mean arc"):
        run.table("fit", "arcs")


def test_a_quantity_may_be_an_si_number_or_astropys():
    ends = [
        pod.propagate(small(orbit__periapsis_altitude=low, orbit__node=node), span).states[-1]
        for low, node, span in [
            ("250 km", "90 deg", "1 h"),
            (250e3, np.pi / 2, 3600),
            (250 * u.km, 90 * u.deg, 1 * u.h),
        ]
    ]
    assert np.ptp(ends, axis=0).max() < 1e-6


def test_a_sweep_and_a_comparison_from_python(run, tmp_path, undrawn):
    table = pod.sweep(
        SMALL, tmp_path / "s", {"tracking.noise.sigma": [1e-4, "0.2 mm/s"]}, workers=1
    )
    assert table.residual_rms_m_s[1] / table.residual_rms_m_s[0] == pytest.approx(2, rel=0.05)
    noisy = pod.run(small(tracking__noise__sigma="1 mm/s"), tmp_path / "noisy", workers=1)
    assert any("residual" in line for line in pod.compare(noisy, baseline=run).regressions)
    assert pod.compare(run, baseline=run).regressions == []
