import pytest

import pod
from pod.assessment.summary_keys import described
from pod.atmosphere.corrections import BAND_FACTORS
from pod.report import fits
from pod.report.page import Page, Section
from pod.report.run import warnings
from pod.results.doubts import doubts_of
from pod.results.run import Run

from support import FIXTURES, small


@pytest.mark.parametrize(("value", "flagged"), [(-0.2, True), (-0.02, False), (0.2, False)])
def test_a_negative_band_factor_is_flagged_in_a_summary_of_either_release(value, flagged):
    old, figures = pod.open_run(FIXTURES / "run-format-1"), {"value": value, "sigma": 0.01}
    for key, factor in (
        ("other_parameters", figures),
        ("parameters", described(BAND_FACTORS, "[2]", figures)),
    ):
        entry = old.summary["estimators"]["fit"] | {key: {"band_factors[2]": factor}}
        run = Run(old.path, old.summary | {"estimators": {"fit": entry}})
        assert any("is negative" in each for each in warnings(run)) == flagged


@pytest.mark.parametrize(
    ("k2_sigma", "lag_sigma", "vague"), [(0.05, 5.0, False), (0.07, 5.0, True), (0.05, 7.0, True)]
)
def test_a_lag_that_is_far_off_is_not_blamed_on_the_model_if_the_tide_is_vague(
    k2_sigma, lag_sigma, vague
):
    old = pod.open_run(FIXTURES / "run-format-1")
    entry = old.summary["estimators"]["fit"] | {
        "k2": {"value": 0.3, "sigma": k2_sigma},
        "phase_lag_deg": {"value": 40.0, "truth": 0.0, "sigma": lag_sigma},
    }
    run = Run(old.path, old.summary | {"estimators": {"fit": entry}})
    (said,) = (each for each in warnings(run) if "phase lag" in each)
    assert ("poorly measured" in said, "model lacks" in said) == (vague, not vague)


@pytest.mark.parametrize(("scale_height", "wrong"), [("60 km", False), ("55 km", True)])
def test_density_sigmas_that_a_wrong_shape_of_the_air_breaks_are_flagged(scale_height, wrong):
    """The truth's is 60 km. With less, the same drag needs a denser periapsis."""
    air = {"model": "exponential", "density": 1e-12, "altitude": 220e3}
    entry = pod.estimate(small(model__atmosphere=air | {"scale_height": scale_height})).summary
    assert entry["converged"]
    assert ("densities at periapsis" in " ".join(doubts_of("fit", entry))) == wrong
    if not wrong:
        figures = entry["density_normalized_error"], *entry["orbit_normalized_error"].values()
        assert min(figures) > 0.2 and max(figures) < 2.5


@pytest.mark.parametrize(
    ("figures", "what"),
    [
        ({"gravity": {"normalized_error_rms": 3.2}}, "gravity terms"),
        ({"orbit_normalized_error": {"radial": 2.9, "normal": 3.2}}, "normal positions"),
        ({"atmosphere_error": {"normalized_rms": 3.2}}, "recovered atmosphere"),
    ],
)
def test_errors_of_over_three_sigmas_are_flagged(figures, what):
    entry = pod.open_run(FIXTURES / "run-format-1").summary["estimators"]["fit"]
    (said,) = set(doubts_of("fit", entry | figures)) - set(doubts_of("fit", entry))
    assert f"RMS: 3.2 times in its {what}. " in said


@pytest.mark.usefixtures("undrawn")
def test_a_correlation_names_its_parameters_as_the_rest_of_the_report_does(tmp_path):
    report = pod.run(small(estimation__covariance_only=True), tmp_path, workers=1).report
    assert "phase lag and" in report.read_text() and "phase_lag and" not in report.read_text()


def test_a_users_text_is_escaped_in_the_report(tmp_path):
    run = pod.run(small(name="<script>alert(1)</script>"), tmp_path, workers=1)
    report = run.report.read_text()
    assert "<script>" not in report and "&lt;script&gt;" in report


@pytest.mark.parametrize("covariance_only", [False, True])
def test_only_a_fit_has_captions_about_true_errors(covariance_only, tmp_path):
    scenario = small(estimation__covariance_only=covariance_only)
    report = pod.run(scenario, tmp_path, workers=1).report.read_text()
    assert "its sigma, because the tide is so poorly measured" in report
    for words in ("true error follows", "dashed line is the truth", "mean absolute error"):
        assert (words in report) != covariance_only


@pytest.mark.usefixtures("laid_out")
def test_the_charts_of_a_single_arc_span_its_day_and_do_not_cut_its_dot(tmp_path):
    arc = pod.open_run(FIXTURES / "run-format-1").assessment("fit").isel(arc=[0])
    arc = arc.isel(count=arc["count_arc"] == arc["arc_number"].item())
    residuals, orbit = fits.residuals_by_arc({"fit": arc}), fits.orbit_errors({"fit": arc})
    Page("", "", [Section("", figures=[residuals, orbit])]).write(tmp_path / "report.html")
    for axis in (*residuals.axes, *orbit.axes):
        first, last = axis.get_xlim()
        assert last - first == pytest.approx(1.0)
    assert residuals.axes[0].get_ylim()[1] > 1.1e3 * arc["arc_residual_rms"].item()
