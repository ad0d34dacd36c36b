import numpy as np
import pytest
from scipy import integrate

from pod.atmosphere.hedin import MOLAR_MASS, SPECIES
from pod.atmosphere.thermosphere import Thermosphere
from pod.atmosphere.vira import coefficient_sets

from support import REFERENCE, rows


def vira(name, polar_blend=False):
    return Thermosphere.vira(coefficient_sets()[name], polar_blend)


def air_at(model, row):
    altitude, latitude, *rest = (
        float(row[k]) for k in ("alt_km", "lat_deg", "lst_h", "f107", "f107_mean")
    )
    return model.at(altitude * 1e3, np.radians(latitude), *rest)


def errors(air, row):
    ours = {"rho_g_cm3": air.density / 1e3, "T_K": air.temperature}
    ours |= {f"n_{name}_cm3": each / 1e6 for name, each in air.number_densities.items()}
    return [abs(value / float(row[key]) - 1) for key, value in ours.items() if key in row]


def test_hedin_matches_his_own_program():
    assert (
        max(
            max(errors(air_at(Thermosphere.hedin(), row), row))
            for row in rows(REFERENCE / "hedin_reference.csv")
        )
        < 1e-3
    )


def test_vira_matches_a_separate_implementation():
    assert (
        max(
            max(errors(air_at(vira(row["set"]), row), row))
            for row in rows(REFERENCE / "vira_reference.csv")
        )
        < 1e-5
    )


def test_tables_1_to_4_of_the_thesis_are_met():
    worst = 0.0
    for row in rows(REFERENCE / "published_checks.csv"):
        if row["row"] == "Output" or row["set"] == "hedin":
            model = vira(row["set"]) if row["row"] == "Output" else Thermosphere.hedin()
            worst = max(worst, *errors(air_at(model, row), row))
    print(worst)
    assert 0 < worst < 0.005


def test_the_ratio_tables_of_the_thesis_are_met():
    worst = 0.0
    for row in rows(REFERENCE / "published_ratio_checks.csv"):
        place = (
            float(row["alt_km"]) * 1e3,
            np.radians(np.arange(0, 91, 5))[:, None],
            np.arange(0, 24, 0.25),
            100,
            100,
        )
        name = {"T": "temperature", "rho": "density"}[row["quantity"]]
        ratio = np.divide(
            *(
                getattr(vira(row[f"{part}_set"]).at(*place), name)
                for part in ("numerator", "denominator")
            )
        )
        worst = max(
            worst,
            abs(ratio.max() - float(row["max_ratio"])),
            abs(ratio.min() - float(row["min_ratio"])),
        )
    print(worst)
    assert 0 < worst < 0.015


@pytest.mark.parametrize("hour", [0, 6, 12])
@pytest.mark.parametrize("altitude", [115.0, 135.0, 240.0, 1000.0])
def test_the_closed_forms_equal_an_integration_of_the_hydrostatic_equation(hour, altitude):
    def air(km):
        return vira("one_step").at(km * 1e3, 0.2, hour, 120, 100)

    def slope(km):
        return 0.008874 / (1 + km / 6053) ** 2 / (0.008314 * air(km).temperature)

    joints = [
        150.0,
        *(each for each in (143.9, 250.0) if (each - 150) * (altitude - each) > 0),
        altitude,
    ]
    fall = sum(
        integrate.quad(slope, *joints[k : k + 2], epsabs=1e-12)[0] for k in range(len(joints) - 1)
    )
    for name, mass in zip(SPECIES, MOLAR_MASS, strict=True):
        cooling = (air(150).temperature / air(altitude).temperature) ** (0.4 if name == "He" else 1)
        expected = air(150).number_densities[name] * cooling * np.exp(-mass * fall)
        assert air(altitude).number_densities[name] == pytest.approx(expected, rel=1e-8, abs=0)


def test_the_continuation_has_its_check_values_and_fades_to_nothing():
    density = vira("one_step").at(np.array([220, 320, 420, 520]) * 1e3, 0, 6, 150, 150).density
    assert density == pytest.approx([1.566e-13, 7.412e-15, 1.634e-15, 6.048e-16], rel=1e-3, abs=0)
    top = vira("vira").at(np.linspace(990e3, 1060e3, 701), 0, 0, 150, 150).density
    assert top[-1] == 0 and np.abs(np.diff(top, 2)).max() < 1e-4 * top[0]


def test_the_polar_blend_makes_the_pole_single_valued_and_leaves_80_degrees_alone():
    def density(latitude, blend):
        return (
            vira("one_step", blend).at(400e3, np.radians(latitude), np.arange(24), 100, 100).density
        )

    assert np.ptp(np.log(density(-90, True))) < 1e-9 and np.ptp(np.log(density(90, False))) > 3
    assert np.array_equal(density(80, True), density(80, False))
