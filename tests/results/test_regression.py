import json
import shutil

from support import FIXTURES


def test_compare_names_each_figure_that_got_worse(cli, tmp_path):
    base, worse = (
        FIXTURES / "run-format-1",
        shutil.copytree(FIXTURES / "run-format-1", tmp_path / "worse"),
    )
    summary = json.loads((worse / "summary.json").read_text())
    entry = summary["estimators"]["fit"]
    entry["orbit_error_m"]["radial"] *= 1.5
    entry["residual_rms_m_s"] *= 1.05
    entry["k2"]["value"] += 10 * entry["k2"]["sigma"]
    (worse / "summary.json").write_text(json.dumps(summary))
    done = cli("compare", worse, "--baseline", base)
    assert done.status == 1 and done.err.count("regression:") == 2
    assert "orbit_error_m.radial rose" in done.err and "k2.value" in done.err
    assert [
        cli("compare", *each).status
        for each in ([base, worse], [base, "--baseline", worse], [tmp_path])
    ] == [0, 0, 2]
