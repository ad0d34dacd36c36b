import erfa
import numpy as np
import pytest
import xarray as xr

from pod.environment import frames
from pod.estimation.executor import Executor
from pod.gravity.field import stand_in_field
from pod.products.maps import layers
from pod.products.maps.inversion import Layout, Soundings, invert

from support import data_file

PLANET = stand_in_field(0)
LAYOUT = Layout(45, tuple(np.radians([-30, 60])), 9, np.radians(10), 400.0, np.radians(6))
AREAS = (LAYOUT.cell**2 * np.cos(LAYOUT.grid[0]))[LAYOUT.mapped_rows]


@pytest.fixture(scope="module")
def soundings():
    """Polar passes with a periapsis of 250 km at 15°N, seen from 30° off the vertical there."""
    longitude, along = (
        each.ravel()
        for each in np.radians(np.meshgrid(np.arange(0, 360, 3.0), np.arange(-75, 76, 3.0)))
    )
    positions = (
        erfa.s2c(longitude, along + np.radians(15))
        * (6.3e6 * 1.84 / (1 + 0.84 * np.cos(along)))[:, None]
    )
    return Soundings(
        positions, -erfa.s2c(longitude + 0.5, np.zeros_like(along)), np.full(len(along), 1e-5)
    )


@pytest.mark.parametrize("east", [102.0, 120.0])  # in the middle of a patch, and on a seam
def test_a_planted_point_mass_is_recovered_in_place(soundings, east):
    spot, gm = erfa.s2c(*np.radians([east, 12.0])), 1e-6 * PLANET.gm
    towards = PLANET.radius * spot - soundings.positions
    pull = gm * np.vecdot(towards, soundings.directions) / np.linalg.norm(towards, axis=1) ** 3
    thickness = invert(soundings, pull[:, None], LAYOUT, PLANET, Executor()).maps[0]

    cells = erfa.s2c(*LAYOUT.grid[::-1])[LAYOUT.mapped_rows]
    masses = (thickness * AREAS * 3 / (8 * np.pi * PLANET.radius))[
        frames.angle_between(cells, spot) < np.radians(15)
    ]
    centre = masses @ cells[frames.angle_between(cells, spot) < np.radians(15)]
    print(masses.sum() / 1e-6, np.degrees(frames.angle_between(centre, spot)))
    assert masses.sum() == pytest.approx(1e-6, rel=0.1) and frames.angle_between(
        centre, spot
    ) < np.radians(1)


def test_a_harmonic_field_comes_back_as_its_layer_with_no_seam(soundings):
    field = stand_in_field(25)
    truth = layers.thickness_of(field, LAYOUT)
    result = invert(
        soundings,
        layers.along_line_of_sight(field, soundings)[:, None],
        LAYOUT,
        PLANET,
        Executor(),
        truth,
    )
    band = np.abs(np.degrees(LAYOUT.grid[0][LAYOUT.mapped_rows, 0]) - 15) < 20
    expected = truth[LAYOUT.mapped_rows][band]
    assert np.std(result.maps[0][band] - expected) < 0.1 * np.std(expected)
    assert result.seam[band].max() < 0.1 * np.std(expected)
    assert np.median(result.resolution[band]) < np.median(result.resolution[~band])


@pytest.mark.parametrize("with_topography", [True, False])
@pytest.mark.usefixtures("laid_out")
def test_the_command_maps_beta_regio(with_topography, cli, tmp_path, monkeypatch):
    field = data_file("shgj180u.a01")
    if not with_topography:
        monkeypatch.delenv("POD_DATA_DIR")
    monkeypatch.delattr("pod.estimation.review.likeliest_kick")  # it would take the map's signal
    keys = {
        "truth.gravity": f'{{field="{field.as_posix()}", degree=40}}',
        "orbit.epoch": "1980-05-30 TDB",
        "arcs": '{count=8, length="1 d", spacing="3 d", segments=1, only=[]}',
        "tracking.count_time": "60 s",
        "mapping.cell": "5 deg",
    }
    done = cli(
        "map",
        "pvo-mapping",
        "--out",
        tmp_path,
        "--workers",
        1,
        *(f"--set={key}={value}" for key, value in keys.items()),
    )
    assert done.status == 0 and ("There is no topography map" in done.err) != with_topography
    assert (tmp_path / "VTOPO.SAO").exists() == with_topography
    with xr.open_dataset(tmp_path / "map.nc") as maps:
        beta = float(maps["gravity"].interp(latitude_deg=25, longitude_deg=283))
        assert beta > 0.7 * maps["gravity"].max() > 500
    lines = (tmp_path / "VGRAV.SAO").read_text().splitlines()
    assert (
        lines[:3] == ["   -30.000     0.500  181", "     0.000     0.500  720", ""]
        and len(lines) == 3 + 181 * 73
    )
    assert float(lines[3 + 110 * 73 + 56][48:56]) == pytest.approx(6.01 * beta / 1e3, abs=1e-3)
