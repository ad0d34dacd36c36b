from types import SimpleNamespace

import pytest
import threadpoolctl

from pod.cli.main import main
from pod.parallel.housekeeping import lessen_housekeeping

lessen_housekeeping()


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """No test sees the user's cache, or takes a second core unless it asks for workers."""
    monkeypatch.setenv("POD_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    with threadpoolctl.threadpool_limits(1):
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
    monkeypatch.setattr("pod.report.page._png", lambda _: "")
