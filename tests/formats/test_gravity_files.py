import functools
import http.server
import threading

import numpy as np
import pytest

from pod.errors import PodError
from pod.formats.fields import read_field
from pod.formats.icgem import write_icgem
from pod.gravity.field import stand_in_field

from support import data_file


def as_the_pds_has_it():
    """A label of 236 lines, then a header in km with the radius first, after one word."""
    label = data_file("shgj180u_README.txt").read_text().splitlines()[:236]
    rows = data_file("shgj180u.a01").read_text().splitlines()[1:]
    header = (
        "MARKER .6051000000000000E+04, .3248585920790000E+06, .6376000000000000E-02,  180, "
        " 180,    1, .0E+00, .0E+00"
    )
    return "\r\n".join([*label, *[""] * (236 - len(label)), header, *rows, ""])


def test_all_four_samples_load_and_the_copies_of_mgnp180u_agree(tmp_path):
    full = read_field(data_file("shgj180u.a01"))
    (tmp_path / "pds.a01").write_text(as_the_pds_has_it())
    for path, degree in (
        (data_file("MGNP180U.cof"), 70),
        (data_file("shgj180ua01.truncated"), 12),
        (tmp_path / "pds.a01", 180),
    ):
        copy = read_field(path)
        assert (copy.degree, copy.radius) == (degree, 6_051_000) and copy.gm == pytest.approx(
            full.gm, rel=1e-15
        )
        assert copy.terms(degree) == pytest.approx(full.terms(degree), rel=1e-11, abs=0)
    other = read_field(data_file("shgj120p.a01"))
    assert other.degree == 120 and np.corrcoef(other.terms(30), full.terms(30))[0, 1] > 0.9999


def test_pyshtools_reads_our_icgem_and_we_read_its_text(tmp_path):
    import pyshtools

    field = stand_in_field(20)
    field = type(field)(
        "made up", field.gm, field.radius, field.coefficients, np.abs(field.coefficients) / 9
    )
    write_icgem(tmp_path / "a.gfc", field, "A remark.")
    theirs = pyshtools.SHGravCoeffs.from_file(
        str(tmp_path / "a.gfc"), format="icgem", errors="formal"
    )
    assert np.array_equal(theirs.coeffs, field.coefficients) and np.array_equal(
        theirs.errors, field.sigmas
    )
    assert (theirs.gm, theirs.r0) == (field.gm, field.radius)
    theirs.to_file(str(tmp_path / "a.sh"))
    assert read_field(tmp_path / "a.sh").terms(20) == pytest.approx(
        field.terms(20), rel=1e-14, abs=0
    )


def test_a_field_that_is_cut_short_or_of_another_planet_is_refused(tmp_path):
    write_icgem(tmp_path / "a.gfc", stand_in_field(8))
    text = (tmp_path / "a.gfc").read_text()
    (tmp_path / "short.gfc").write_text("".join(text.splitlines(True)[:-3]))
    (tmp_path / "earth.gfc").write_text(text.replace("3.24858", "3.98600"))
    for name, cause in (("short.gfc", "degree 8, order 6 is missing"), ("earth.gfc", "of Venus")):
        with pytest.raises(PodError, match=cause):
            read_field(tmp_path / name)


def test_fetch_fills_the_cache_from_a_server_on_loopback(tmp_path, monkeypatch, cli):
    import pooch
    from pyshtools.datasets import Venus

    (tmp_path / "shgj180u.a01").write_text(as_the_pds_has_it())
    expected = read_field(tmp_path / "shgj180u.a01")
    monkeypatch.delenv("POD_DATA_DIR")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()

        def from_loopback(name):
            url = f"http://127.0.0.1:{server.server_port}/{name}"
            monkeypatch.setattr(
                Venus, "_retrieve", lambda **_: pooch.retrieve(url, None, path=tmp_path / "pooch")
            )
            return cli("data", "fetch")

        failed, before, fetched = (
            from_loopback("nothing"),
            cli("data", "status"),
            from_loopback("shgj180u.a01"),
        )
        server.shutdown()
    assert failed.status == 2 and "could not be fetched" in failed.err
    assert (
        "stand-in" in before.out
        and fetched.status == 0
        and "stand-in" not in cli("data", "status").out
    )
    cached = read_field(tmp_path / "cache" / "shgj180u.a01")
    assert np.array_equal(cached.coefficients, expected.coefficients) and np.array_equal(
        cached.sigmas, expected.sigmas
    )
