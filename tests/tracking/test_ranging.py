import re
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest

import pod
from pod.dynamics.propagator import propagate
from pod.environment.constants import SPEED_OF_LIGHT
from pod.estimation.linear.linearisation import Linearisation
from pod.formats.tracking import read_tracking
from pod.scenario.inputs import RANGES
from pod.study.reading import read_data
from pod.study.setup import Study
from pod.study.simulated_files import write_simulation
from pod.tracking.doppler import Doppler
from pod.tracking.noise import Conditions, NoiseBudget
from pod.tracking.observations import DUAL, TRIPLE

from support import (
    SMALL,
    column,
    data_file,
    reference,
    reference_scenario,
    rms,
    small,
    write_scenario,
)

RANGING = {"interval": "10 min", "sigma": "0.3 m", "bias": "3 m", "ambiguity": "150 km"}


@pytest.mark.parametrize("mission", ["envision", "magellan"])
def test_predict_gives_the_round_trip_to_a_millimetre(mission, tmp_path, cli):
    case, expected = reference(f"doppler_{mission}"), reference(f"range_{mission}")
    eop = case["eop_constant"]
    earth = {"ut1_minus_utc": f"{eop['ut1_minus_utc_s']} s", "plate_motion": False}
    earth["polar_motion"] = [f"{eop[key]} arcsec" for key in ("xp_arcsec", "yp_arcsec")]
    scenario = write_scenario(tmp_path, reference_scenario(case), {"earth": earth})
    (times := tmp_path / "t.txt").write_text("\n".join(expected["receive_utc"]))
    out = tmp_path / "o.csv"
    assert not cli(
        "predict", scenario, "--station", "DSS-14", "--times", times, "--range", "--out", out
    ).status
    pairs = zip(column(out, "round_trip_s"), expected["round_trip_s_text"], strict=True)
    worst = (
        max(abs(float(Decimal(ours) - Decimal(theirs))) for ours, theirs in pairs)
        * SPEED_OF_LIGHT
        / 2
    )
    print(f"{worst * 1e3:.3f} mm")
    assert worst < 1e-3


def test_range_leaves_the_doppler_as_it_was():
    plain, ranged = (pod.simulate(small(tracking__range=each)).data for each in (False, RANGING))
    assert np.array_equal(plain.observations.doppler, ranged.observations.doppler)
    assert not plain.others and 0.15 < len(ranged.others["range"]) / len(ranged.observations) < 0.3
    assert ranged.others["range"].round_trip.max() < 300e3 / SPEED_OF_LIGHT


def test_the_partials_of_range_equal_differences():
    scenario = small(tracking__range=RANGING, arcs__count=1)
    arc = Study(scenario).setups["fit"].problem(pod.simulate(scenario).data).arcs[0]
    ranges = np.arange(len(arc.sigma)) >= len(arc.observations)
    linear = Linearisation(arc, {}, np.empty(0))
    for name, nudge in {
        "state": np.repeat([1.0, 1e-3], 3),
        "range_bias": np.array([1.0, -2.0]),
    }.items():
        sides = [arc.with_values({name: arc.values()[name] + k * nudge}) for k in (-1, 1)]
        below, above = (
            each.rows(propagate(each.dynamics, *arc.span())).residuals for each in sides
        )
        found = linear.local([name])[0] @ nudge
        assert found[ranges] == pytest.approx((below - above)[ranges] / 2, rel=1e-4, abs=2e-4)
        assert found[~ranges] == pytest.approx((below - above)[~ranges] / 2, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("method", ["least-squares", "batch-sequential", "kalman", "adaptive"])
def test_each_estimator_fits_range_with_doppler(method):
    fit = pod.estimate(small(tracking__range=RANGING, estimators__fit__method=method))
    found = fit.summary["range"]
    assert (
        fit.summary["converged"]
        and found["rejected"] == 0
        and found["used"] == fit.assessment.sizes["range"]
    )
    assert (
        0.8 < found["normalized_residual_rms"] < 1.2
        and 0.8 < fit.summary["normalized_residual_rms"] < 1.1
    )


def test_the_biases_errors_match_their_sigmas():
    errors = []
    for seed in range(1, 9):
        scenario = small(seed=seed, tracking__range=RANGING | {"ambiguity": False})
        noisy = pod.simulate(scenario)
        fits = pod.estimate(scenario, noisy).solution.fits
        for arc, fit in zip(noisy.data.arcs, fits, strict=True):
            drawn = (
                Study(scenario)
                .inputs.random(RANGES, arc.number)
                .normal(0, 3, len(fit.values["range_bias"]))
            )
            errors += list((fit.values["range_bias"] - drawn) / fit.sigmas["range_bias"])
    print(len(errors), rms(errors))
    assert 0.7 < rms(errors) < 1.3


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranges")
    scenario = write_scenario(folder, {"extends": str(SMALL), "tracking": {"range": RANGING}})
    write_simulation(scenario, folder / "files", 1, False)
    return folder / "files", pod.estimate(scenario)


def test_range_goes_through_a_tdm_and_a_run_folder(files, tmp_path):
    folder, direct = files
    run = pod.run(folder / "scenario.toml", tmp_path / "run", workers=1)
    entry = run.summary["estimators"]["fit"]
    assert entry["range"] == pytest.approx(direct.summary["range"], rel=1e-3)
    assert abs(entry["k2"]["value"] - direct.summary["k2"]["value"]) < 1e-3 * entry["k2"]["sigma"]
    assert "range residual" in run.report.read_text()


def test_a_scenario_that_does_not_ask_for_range_leaves_it_out(files):
    scenario = pod.load_scenario(files[0] / "scenario.toml", {"tracking.range": False})
    assert read_data(Study(scenario)).unused == {"of type RANGE": files[1].summary["range"]["used"]}


def in_kilometres(text, factor):
    """As half the round trip, if the factor is 1."""

    def converted(found):
        return f"{found[1]}{float(found[2]) * SPEED_OF_LIGHT / 2e3 * factor!r}"

    text = re.sub(r"(RANGE = \S+ |RANGE_MODULUS = )(\S+)", converted, text)
    return text.replace("RANGE_UNITS = s", "RANGE_UNITS = km")


def test_kilometres_are_half_the_round_trip(files, tmp_path):
    (path := tmp_path / "km.tdm").write_text(
        in_kilometres((files[0] / "tracking.tdm").read_text(), 1)
    )
    seconds, km = (
        [c[-3:] for c in read_tracking([each], ranges=True).counts if not c.count_time]
        for each in (files[0] / "tracking.tdm", path)
    )
    assert len(km) > 50 and np.allclose(km, seconds, 1e-14, 0)


def test_kilometres_of_the_whole_round_trip_are_refused(tmp_path):
    scenario = write_scenario(tmp_path, {"extends": str(SMALL), "tracking": {"range": True}})
    write_simulation(scenario, tmp_path / "files", 1, False)
    tdm = tmp_path / "files" / "tracking.tdm"
    tdm.write_text(in_kilometres(tdm.read_text(), 2))
    with pytest.raises(pod.PodError, match="is 2 times that of Venus"):
        pod.estimate(tmp_path / "files" / "scenario.toml")


def test_an_odfs_ranges_are_those_of_its_text_dump():
    rows = [line.split() for line in data_file("odf07155.txt").read_text().splitlines()]
    expected = [
        (float(r[2]), 2.0 ** (6 + int(r[12]))) for r in rows if len(r) == 19 and r[7] == "37"
    ]
    counts = read_tracking([data_file("odf07155.odf")], ranges=True).counts
    assert len(expected) == 61
    assert np.allclose(
        [(c.round_trip, c.modulus) for c in counts if not c.count_time], expected, 1e-14
    )


def test_the_triple_link_removes_the_plasma_of_both_legs():
    counts = pod.simulate(small(arcs__count=1)).data.observations
    conditions = Conditions.of(Doppler(counts, Study(small()).inputs.medium))
    budget = NoiseBudget(plasma=1.0)
    plasma = {
        k: rms(replace(budget, link=k).sigma(conditions)) for k in ("X/X", "Ka/Ka", DUAL, TRIPLE)
    }
    legs = np.hypot(1, (3599 / 3360) ** 2) / np.hypot(1, (749 / 880) ** 2)
    assert plasma["Ka/Ka"] / plasma["X/X"] == pytest.approx((7.17 / 34.3) ** 2 * legs)
    assert plasma[TRIPLE] < 1e-12 * plasma[DUAL]
    triple = replace(budget, link=TRIPLE)
    noises = triple.observables(conditions, np.random.default_rng(0))
    signal = triple.combine({band: 5.0 + noise for band, noise in noises.items()})
    assert rms(noises["X/X"]) > 1e-5 and signal == pytest.approx(5.0, abs=1e-13)
