import re

import numpy as np
import pytest

import pod
from pod.scenario.document import parse_settings, shipped_scenarios
from pod.scenario.quantities import Table, parts_of
from pod.scenario.settings import Settings
from pod.study.propagation import Flight
from pod.study.setup import Study

from support import ROOT, SMALL, small, write_scenario


def test_tables_merge_key_by_key_and_the_model_is_the_truth_with_changes(tmp_path):
    path = write_scenario(
        tmp_path,
        {
            "extends": "envision-demo",
            "truth": {"tides": {"k2": 0.25}},
            "model": {"gravity": {"degree": 90}},
        },
    )
    settings = pod.load_scenario(path, {"arcs.count": 2}).settings
    assert (settings.arcs.count, settings.arcs.spacing, settings.arcs.length) == (
        2,
        10_497_600,
        259_200,
    )
    assert (settings.model.tides.k2, settings.model.gravity.field) == (0.25, "MGNP180U")
    assert (settings.truth.gravity.degree, settings.estimators["kalman"].model.gravity.degree) == (
        180,
        90,
    )
    assert settings.truth.atmosphere.profile and not settings.model.atmosphere.profile


def test_another_form_of_orbit_or_another_atmosphere_replaces_the_old_one_whole():
    orbit = {"position": ["7000 km", "0 m", "0 m"], "velocity": ["0 m/s", "7 km/s", "0 m/s"]}
    scenario = small(orbit=orbit, model__atmosphere={"model": "hedin", "f107": 100})
    assert list(Flight(scenario).orbit.state) == [7e6, 0, 0, 0, 7e3, 0]
    assert scenario.settings.model.atmosphere.scale_height is None


def test_no_model_inherits_the_truths_variability():
    settings = pod.load_scenario("envision-variable").settings
    assert (
        settings.truth.atmosphere.variability
        and not settings.estimators["kalman"].model.atmosphere.variability
    )


def test_a_setting_is_toml_or_else_a_string():
    assert parse_settings(["a.b=2", "c=4 d", "d=[1, 2]", "e=false"]) == {
        "a.b": 2,
        "c": "4 d",
        "d": [1, 2],
        "e": False,
    }


def test_the_resolved_scenario_gives_the_same_settings(tmp_path):
    first = pod.load_scenario("envision-demo", {"seed": 5, "estimators.periodic": False})
    (tmp_path / "again.toml").write_text(first.to_toml())
    again = pod.load_scenario(tmp_path / "again.toml").settings
    assert again.model_copy(update={"search_path": ()}) == first.settings


@pytest.mark.parametrize(
    "name",
    sorted(set(shipped_scenarios()) - {"magellan-1993", "magellan-1993-week", "messenger-2007"}),
)
def test_every_shipped_scenario_flies_without_any_data_file(name, monkeypatch):
    monkeypatch.delenv("POD_DATA_DIR", raising=False)
    assert np.isfinite(pod.propagate(name, "1 d").states).all()
    if "aerobraking" not in name:
        assert Study(name).setups


def test_the_manual_names_every_key():
    text, tables, keys = (ROOT / "docs" / "keys.md").read_text(), [Settings], set()
    for table in tables:
        keys |= set(table.model_fields)
        tables += {
            each
            for field in table.model_fields.values()
            for each in parts_of(field)
            if isinstance(each, type) and issubclass(each, Table)
        } - set(tables)
    assert keys - set(re.findall(r"\w+", " ".join(re.findall(r"`[^`]+`", text)))) == set()


BAD = {
    "truth.atmosphere.scale_hieght=3 km": (
        r"truth\.atmosphere\.scale_hieght is not a known key\. Did you mean scale_height\?"
    ),
    "orbit.node=40": r"orbit\.node: 40 has no unit\. Write it",
    "arcs.length=4 km": r"arcs\.length: .* wrong kind of unit\. Use",
    "orbit.periapsis_altitude=-10 km": r"orbit\.periapsis_altitude: .* inside Venus\. Raise",
    'orbit={position=["1 km","0 m","0 m"],velocity=["0 m/s","1 km/s","0 m/s"]}': (
        r"orbit\.position: .* inside Venus"
    ),
    "orbit.epoch=2700-01-01 TDB": r"orbit\.epoch: .* outside the DE440 ephemeris\. Stay between",
    'truth.gravity={field="a.gfc",degree=9,terms=[]}': (
        r"truth\.gravity\.degree: 9 is above the degree of a\.gfc, 8\. Lower"
    ),
    "truth.gravity.field=none.gfc": (
        r'truth\.gravity\.field: "none\.gfc" was not found beside the scenario'
    ),
    "tracking.elevation_mask=89.9 deg": r"tracking: the schedule gives no data .* loosen",
    "orbit.periapsis_altitude=0.1 km": (
        r"orbit: the spacecraft comes down.* at 2036-03-01T\d\d:\d\d:\d\d TDB"
    ),
    "truth.atmosphere.density=1e-7 kg/m3": r"orbit: the spacecraft comes down.* at 2036-03-01T",
    "tracking.stations=Cebrero": r'tracking\.stations: "Cebrero" is not a known station',
    "estimators.fit.method=kalmann": r"estimators\.fit\.method: .* Did you mean kalman\?",
    "estimators.fit.inflation=3": r"estimators\.fit\.inflation: only the batch-sequential",
    "estimation.parameters.k9=true": r"estimation\.parameters\.k9: this is not a known parameter",
    "estimation.parameters.gravity.degree=5": (
        r"estimation\.parameters\.gravity\.degree: this is above"
    ),
    'estimators."../up"={}': r'"\.\./up" cannot name a folder',
    "arcs.count=1000000": r"arcs\.count is 1000000, but should be less than or equal to 100000",
    "truth.gravity.degree=5000": r"truth\.gravity\.degree is 5000, but should be less",
    "tracking.count_time=0.001 s": r"tracking\.count_time: .* at least 0\.1 s",
    "seed=1.5": r"seed is 1\.5, but should be a valid integer",
    "truth.atmosphere.model=no_such:thing": r"truth\.atmosphere\.model: .* cannot be loaded",
    "spacecraft.mass=false": r"spacecraft\.mass: drag or radiation needs this key",
}


@pytest.mark.parametrize("setting", BAD)
def test_bad_input_gets_status_2_one_message_and_no_output(setting, cli, tmp_path, monkeypatch):
    from pod.formats.icgem import write_icgem
    from pod.gravity.field import stand_in_field

    monkeypatch.chdir(tmp_path)
    write_icgem(tmp_path / "a.gfc", stand_in_field(8))
    done = cli("run", SMALL, "--out", "out", "--workers", 1, "--set", setting)
    errors = [line for line in done.err.splitlines() if not line.startswith("simulating")]
    assert done.status == 2 and len(errors) == 1 and not (tmp_path / "out").exists()
    assert re.search(rf"^error: .*small\.toml.*{BAD[setting]}", errors[0])


def test_an_error_names_the_file_that_has_the_key(tmp_path):
    write_scenario(
        tmp_path,
        {"extends": str(SMALL), "truth": {"tides": {"phase_lag": "1 kg"}}},
        name="base.toml",
    )
    with pytest.raises(pod.PodError, match=r"base\.toml: truth\.tides\.phase_lag"):
        pod.load_scenario(write_scenario(tmp_path, {"extends": "base.toml"}))


def test_a_cycle_a_missing_file_and_a_later_format_are_refused(tmp_path):
    write_scenario(tmp_path, {"extends": "case.toml"}, name="b.toml")
    for tree, cause in (
        ({"extends": "b.toml"}, "extends makes a cycle: case.toml → b.toml → case.toml"),
        ({"extends": "envison"}, "Did you mean envision?"),
        ({"format": 2}, "Upgrade pod"),
    ):
        with pytest.raises(pod.PodError, match=re.escape(cause)):
            pod.load_scenario(write_scenario(tmp_path, tree))


def test_below_viras_range_is_an_error_with_the_time():
    with pytest.raises(pod.PodError, match=r"2036-03-01T.* below VIRA's range"):
        pod.propagate(
            small(
                truth__atmosphere={"model": "vira", "f107": 150},
                orbit__periapsis_altitude="100 km",
                spacecraft__area="1e-6 m2",
            )
        )
