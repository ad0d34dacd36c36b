import base64
import io
from types import SimpleNamespace

import pytest
import scipy.linalg  # noqa: F401 (it loads a BLAS of its own)
import threadpoolctl
from matplotlib.backends.backend_agg import FigureCanvasAgg

from pod.cli.main import main
from pod.parallel.housekeeping import lessen_housekeeping
from pod.report import page

lessen_housekeeping()
_THREADS = threadpoolctl.ThreadpoolController()  # it is slow to find the libraries
_LAID_OUT = page._png


@pytest.fixture(autouse=True, scope="session")
def _sketched():
    """Figures are drawn, but small and with no search for their margins, which takes longer."""

    def sketch(figure):
        buffer = io.BytesIO()
        figure.set_layout_engine("none")
        figure.set_dpi(40)
        FigureCanvasAgg(figure).print_png(buffer)
        return base64.b64encode(buffer.getvalue()).decode()

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(page, "_png", sketch)
        yield


@pytest.fixture
def laid_out(monkeypatch):
    """For a test that draws its report just as a user gets it."""
    monkeypatch.setattr(page, "_png", _LAID_OUT)


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """No test sees the user's cache, or takes a second core unless it asks for workers."""
    monkeypatch.setenv("POD_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    with _THREADS.limit(limits=1):
        yield


@pytest.fixture
def cli(capsys):
    """Run the pod command in this process. A traceback fails the test."""

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code, out=out, err=err)

    return run


@pytest.fixture
def undrawn(monkeypatch):
    """For a test that would only draw again the report that another has drawn."""
    monkeypatch.setattr(page, "_png", lambda _: "")


@pytest.fixture
def unreported(monkeypatch):
    """For a test of runs that does not read their reports."""
    monkeypatch.setattr("pod.report.run.write_report", lambda _: None)
