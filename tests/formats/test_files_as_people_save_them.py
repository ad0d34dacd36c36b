"""Every reader on re-saved files and on damaged ones, and every writer there and back."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import pod
from pod.environment.stations import STATIONS, station_named
from pod.environment.time import NANO, Epoch
from pod.errors import PodError
from pod.formats import oem, sao
from pod.formats.coefficients import read_coefficients
from pod.formats.density import Layout, read_grid, read_series
from pod.formats.fields import read_field
from pod.formats.icgem import write_icgem
from pod.formats.scatter import read_scatter
from pod.formats.shadr import write_shadr
from pod.formats.solar_flux import read_solar_flux
from pod.formats.table import read_table, write_table
from pod.formats.tags import read_tags
from pod.formats.tdm_writer import write_tdm
from pod.formats.text import decoded
from pod.formats.topography import read_topography
from pod.formats.tracking import read_tracking
from pod.gravity.field import stand_in_field
from pod.study.setup import Study
from pod.tracking.observations import Observations

from support import FIXTURES, data_file, rows, small


def tracking(path):
    data = read_tracking([path]).records(station_named)[0]
    ramps = [(each.starts.tolist(), each.rate.tolist()) for each in data.ramps.values()]
    return str([[getattr(data, name).tolist() for name in data.columns()], ramps])


def profile(path):
    grid = read_grid(path, Layout())
    return grid.axes[0].tolist(), grid.densities.tolist()


def scenario(path):
    return pod.propagate(path, "1 h").states.tolist()


READERS = {
    "pass.tdm": tracking,
    "pass.csv": tracking,
    "profile.csv": profile,
    "small.toml": scenario,
}
ANY_TEXT = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: f"# Vénus, 20°\n{text}".encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "blank rows": lambda text: text.replace("\n", "\n \n"),
    "tabs for spaces": lambda text: text.replace(" = ", "\t=\t"),
    "Fortran exponents": lambda text: re.sub(
        r"(?<=\d)e(?=-?\d+( kg|$|,(?! )))", "D", text, flags=re.M
    ),
    "another date": lambda text: text.replace("2036-03-01T", "01-Mar-2036 "),
    "upper-case keys": lambda text: re.sub(
        r"^[\w ,]+", lambda found: found[0].upper(), text, flags=re.M
    ),
}
NOT_TOML = {
    "lower case": str.lower,
    "upper case": str.upper,
    "title": lambda text: f"Exported on 2 March, by the station\n\n{text}",
}
TABLES = {
    "tabs": lambda text: text.replace(",", "\t"),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "empty cells in a row": lambda text: text + ",,\n",
}
CASES = [
    (name, change)
    for name in READERS
    for change in [
        *ANY_TEXT,
        *NOT_TOML.keys() - ({*NOT_TOML} if "toml" in name else set()),
        *(TABLES if "csv" in name else ()),
    ]
]


@pytest.mark.parametrize(("name", "change"), sorted(CASES))
def test_a_resaved_file_gives_the_clean_files_result(name, change, tmp_path):
    content = (ANY_TEXT | NOT_TOML | TABLES)[change]((FIXTURES / name).read_text())
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    assert READERS[name](tmp_path / name) == READERS[name](FIXTURES / name)


@pytest.mark.parametrize("seed", range(10))
def test_what_is_written_is_read_back(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "file"
    field = stand_in_field(int(rng.integers(2, 30)))
    field = field.with_terms(field.terms(field.degree) * rng.standard_normal())
    for write in (write_icgem, write_shadr):
        write(path.with_suffix(f".{write.__name__}"), field)
        assert np.array_equal(
            read_field(path.with_suffix(f".{write.__name__}")).coefficients, field.coefficients
        )

    tags = rng.integers(-8e17, 1.5e18) + np.cumsum(rng.integers(1, 5000 * NANO, 40))
    data = Observations.two_way(
        list(STATIONS.values()), tags, rng.choice([0.5, 10, 60], 40), rng.integers(0, 3, 40), "S/X"
    )
    data = replace(data, doppler=rng.uniform(-3e4, 3e4, 40), transmitter=rng.integers(0, 3, 40))
    write_tdm(path, "Orbiter", data, "Random.")
    again = read_tracking([path]).records(station_named)[0]
    assert (
        np.abs(again.tags - tags).max() <= 1 and np.abs(again.doppler - data.doppler).max() < 1e-10
    )
    assert np.array_equal(again.count_time, data.count_time) and np.array_equal(
        again.link, data.link
    )
    assert [again.stations[k] for k in again.transmitter] == [
        data.stations[k] for k in data.transmitter
    ]

    piece = oem.Piece(
        Epoch(int(tags[0])), (tags - tags[0]) / NANO, rng.standard_normal((40, 6)) * 1e7
    )
    oem.write_oem(path, "Orbiter", [piece], "Random.")
    back = oem.read_oem(path).pieces[0]
    assert back.epoch == piece.epoch and back.seconds == pytest.approx(piece.seconds, abs=1e-9)
    assert back.states == pytest.approx(piece.states, rel=1e-14)

    write_table(path, {"a": data.doppler, "b": rng.choice(["x,y", 'say "z"'], 40)})
    assert np.array_equal(read_table(path, [["a"]]).numbers(["a"]), data.doppler)

    grid = rng.uniform(-9e3, 9e3, (3, 25))
    sao.write_sao(path, np.arange(3.0), np.arange(25) / 2, grid)
    text = "".join(path.read_text().splitlines()[2:])
    cells = [float(text[k : k + 8]) for k in range(0, len(text), 8)]
    assert np.abs(np.reshape(cells, grid.shape) / 6.01e-3 - grid).max() < 0.1


def test_text_is_never_a_formula_in_a_csv(tmp_path):
    write_table(tmp_path / "a.csv", {"=title": ["=1+1", "@SUM(A1)", "-2.5", "+cmd"]})
    assert [row["'=title"] for row in rows(tmp_path / "a.csv")] == [
        "'=1+1",
        "'@SUM(A1)",
        "-2.5",
        "'+cmd",
    ]


def head(name, size):
    return data_file(name).read_bytes()[:size]


def written(write, tmp_path, name="clean"):
    write(tmp_path / name)
    return (tmp_path / name).read_bytes()


PARSERS = {
    "TDM": (tracking, lambda _: (FIXTURES / "pass.tdm").read_bytes()),
    "TDM in XML": (
        tracking,
        lambda _: (
            head("TDMExample8.xml", 10**6).replace(b"HBSTK", b"DSS14").replace(b"WHM1", b"DSS43")
        ),
    ),
    "Doppler CSV": (tracking, lambda _: (FIXTURES / "pass.csv").read_bytes()),
    "ODF": (
        tracking,
        lambda _: head("odf07155.odf", 2160) + head("odf07155.odf", 10**6)[80_000 // 36 * 36 :],
    ),
    "atdf2ascii": (
        tracking,
        lambda _: b"".join(
            np.array(head("3093099a.msr", 10**6).splitlines(True))[[5, *range(400, 410)]]
        ),
    ),
    "ramps": (
        lambda path: read_tracking([FIXTURES / "pass.csv", path]).records(station_named)[0],
        lambda _: b"".join(head("3093099a.ramp", 9999).splitlines(True)[:15]),
    ),
    "OEM": (
        oem.read_oem,
        lambda folder: written(pod.propagate(small(), "5 min", "1 min").write, folder, "a.oem"),
    ),
    "ICGEM": (
        read_field,
        lambda folder: written(lambda path: write_icgem(path, stand_in_field(3)), folder),
    ),
    "SHADR": (
        read_field,
        lambda folder: written(lambda path: write_shadr(path, stand_in_field(3)), folder),
    ),
    "COF": (
        read_field,
        lambda _: b"".join(head("MGNP180U.cof", 9999).splitlines(True)[6:14]).replace(
            b"70 70", b" 3  3"
        ),
    ),
    "profile": (profile, lambda _: (FIXTURES / "profile.csv").read_bytes()),
    "series": (
        lambda path: read_series(path, Layout()),
        lambda _: b"time_utc,density_kg_m3\n2036-03-01,1e-12\n2036-03-02,2e-12\n",
    ),
    "flux": (
        read_solar_flux,
        lambda _: b"date,f107\n1993-04-01,120\n1993-04-02,121\n1993-04-03,119\n",
    ),
    "scatter": (read_scatter, lambda _: b"local_time_h,sigma\n3,0.4\n12,0.1\n"),
    "tags": (read_tags, lambda _: b"2036-03-01T10:00:05\n2036-061T10:00:15\n"),
    "coefficients": (
        read_coefficients,
        lambda _: (
            "name,value\n" + "".join(f"{n},1\n" for n in pod.atmosphere.vira.COEFFICIENTS)
        ).encode(),
    ),
    "topography": (read_topography, lambda _: b"0 0 6051877 0\n1 0 -6 0\n1 1 -116 104\n"),
    "scenario": (lambda path: Study(path), lambda _: (FIXTURES / "small.toml").read_bytes()),
}
JUNK = [
    b"",
    b"\n",
    b"-",
    b"9" * 30,
    b"1e999",
    b"1e300",
    b"nan",
    b"0",
    b",",
    b";",
    b" ",
    b'"',
    b"\0",
    b"\xff",
    b"=",
    b"e",
    b"[",
    b"<",
]


@pytest.mark.parametrize("name", PARSERS)
def test_damaged_input_gives_data_or_a_pod_error(name, tmp_path):
    parse, make = PARSERS[name]
    clean, rng, refused = make(tmp_path), np.random.default_rng(0), 0
    for trial in range(300):
        content = clean
        for _ in range(rng.integers(1, 4) if trial else 0):
            at, junk = rng.integers(len(content) + 1), JUNK[rng.integers(len(JUNK))]
            if name == "ODF":
                content = content[:at] + rng.bytes(4) + content[at + rng.choice([4, 4, 4, 5]) :]
            else:
                content = content[:at] + junk + content[at + rng.choice([0, 1, 1, 3, 20, 10**6]) :]
        path = tmp_path / f"{trial}.dat"
        path.write_bytes(content)
        try:
            parse(path)
        except PodError:
            assert trial, "the clean file must be read"
            refused += 1
    assert refused > 10


@pytest.mark.parametrize("word", ["−25.0", "Malargüe", "ρ (kg/m³)", "臼田", "20°", "µm ± 1"])
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-16-be"])
def test_one_odd_word_among_numbers_is_read_as_it_was_typed(word, encoding):
    text = f"a,b\n{word},1234.5678\n2036-03-01T10:00:05,10\n"
    raw = text.encode(encoding, "replace")
    assert decoded(Path("table.csv"), raw) == raw.decode(encoding)
