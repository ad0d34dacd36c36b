import numpy as np
import oem
import pytest
import spiceypy
from astropy.time import Time

import pod
from pod.environment.time import Epoch
from pod.errors import PodError
from pod.formats.oem import read_oem
from pod.study.propagation import Flight

from support import data_file, small

ACROSS_A_LEAP_SECOND = {
    "orbit__epoch": "2016-12-31T23:00:00 UTC",
    "truth__manoeuvres": [{"epoch": "2017-01-01T00:20:30 UTC", "delta_v": ["1 m/s"] * 3}],
}


def test_another_parser_reads_our_oem_across_a_leap_second(tmp_path):
    result = pod.propagate(small(**ACROSS_A_LEAP_SECOND), "2 h", "1 min")
    result.write(tmp_path / "a.oem")
    theirs = oem.OrbitEphemerisMessage.open(tmp_path / "a.oem")
    states = theirs.states
    assert len(theirs.segments) == 2 and len(states) == 123
    assert abs((states[61].epoch - Time("2017-01-01T00:00:59", scale="utc")).sec) < 1e-5
    assert np.abs(1e3 * states[-1].vector - result.states[-1]).max() < 1e-6


def test_an_oem_in_utc_is_interpolated_across_a_leap_second(tmp_path):
    flight = Flight(small(**ACROSS_A_LEAP_SECOND))
    trajectory = flight.fly(4000.0)
    times = [
        "2016-12-31T23:58:00",
        "2016-12-31T23:59:00",
        "2016-12-31T23:59:60",
        "2017-01-01T00:00:59",
        "2017-01-01T00:01:59",
    ]
    states = trajectory.states(3480 + 60.0 * np.arange(5)) / 1e3
    meta = f"CENTER_NAME = Venus\nREF_FRAME = EME2000\nTIME_SYSTEM = UTC\nSTOP_TIME = {times[-1]}"
    lines = [" ".join([time, *map(str, state)]) for time, state in zip(times, states, strict=True)]
    (tmp_path / "a.oem").write_text(
        "\n".join(["CCSDS_OEM_VERS = 2.0", "META_START", meta, "META_STOP", *lines])
    )
    state = read_oem(tmp_path / "a.oem").state(Epoch.parse("2017-01-01T00:00:10 UTC"))
    assert np.abs(state - trajectory.states(3611.0)).max() < 0.02


@pytest.mark.parametrize("scenario", ["envision", "pvo"])
def test_spice_reads_our_spk_within_a_millimetre(tmp_path, scenario):
    loaded = pod.load_scenario(scenario)
    pod.propagate(loaded, "1 d", "1 h").write(tmp_path / "a.bsp")
    fine = pod.propagate(loaded, "1 d", "27 s")
    spiceypy.furnsh(str(tmp_path / "a.bsp"))
    try:
        body = loaded.settings.spacecraft.naif_id
        theirs = [
            spiceypy.spkgps(body, fine.epoch.seconds + each, "J2000", 299)[0]
            for each in fine.seconds
        ]
    finally:
        spiceypy.unload(str(tmp_path / "a.bsp"))
    error = np.linalg.norm(1e3 * np.array(theirs) - fine.states[:, :3], axis=1).max()
    print(f"{1e3 * error:.3f} mm")
    assert error < 1e-3


@pytest.mark.parametrize("name", ["a.oem", "a.bsp"])
def test_an_ephemeris_gives_the_orbit(tmp_path, name):
    first = pod.propagate(small(**ACROSS_A_LEAP_SECOND), "3 h", "1 min")
    first.write(tmp_path / name)
    orbit = {"ephemeris": tmp_path / name, "epoch": f"{first.epoch.plus(6030).iso()} TDB"}
    assert (
        np.abs(pod.propagate(small(orbit=orbit), "4770 s").states[-1] - first.states[-1]).max()
        < 1e-3
    )
    with pytest.raises(PodError, match=r"orbit\.ephemeris: .* has no state at 2030"):
        pod.propagate(small(orbit=orbit | {"epoch": "2030-01-01 TDB"}))


def test_an_oem_that_is_too_coarse_or_cut_short_is_refused(tmp_path):
    pod.propagate(small(), "6 h", "1 h").write(tmp_path / "a.oem")
    with pytest.raises(PodError, match="too far apart"):
        read_oem(tmp_path / "a.oem").state(Epoch.parse("2036-03-01T02:30 TDB"))
    (tmp_path / "a.oem").write_text(
        "".join((tmp_path / "a.oem").read_text().splitlines(True)[:-1])[:-6]
    )
    with pytest.raises(PodError, match="cut short"):
        read_oem(tmp_path / "a.oem")


@pytest.mark.parametrize(
    "name", ["OEMExample1.txt", "OEMExample3.txt", "OEMExample3.xml", "OEMExample5.txt"]
)
def test_the_ccsds_samples_are_refused_as_not_venus_and_read_once_they_are(name, tmp_path):
    with pytest.raises(PodError, match="not Venus"):
        read_oem(data_file(name))
    (tmp_path / name).write_text(data_file(name).read_text().replace("MARS BARYCENTER", "VENUS"))
    if name.startswith("OEMExample3"):
        assert read_oem(tmp_path / name).pieces[0].states[0, 0] == pytest.approx(2789.6e3, rel=1e-4)


def test_a_users_kernel_supplies_a_station(tmp_path):
    handle = spiceypy.spkopn(str(tmp_path / "site.bsp"), "site", 0)
    state = [-2353.621420, -4641.341472, 3677.052318, 0, 0, 0]
    spiceypy.spkw08(handle, 399914, 399, "ITRF93", -2e9, 2e9, "site", 1, 2, [state] * 2, -2e9, 4e9)
    spiceypy.spkcls(handle)
    stations = {"Mine": {"naif_id": 399914}, "Other": {"position": [f"{x} km" for x in state[:3]]}}
    inputs = Flight(small(kernels=[tmp_path / "site.bsp"], stations=stations)).inputs
    assert inputs.station("mine").position == pytest.approx(inputs.station("other").position)
