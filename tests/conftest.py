from types import SimpleNamespace

import pytest
import threadpoolctl

from pod.cli.main import main


@pytest.fixture(autouse=True)
def _isolated(tmp_path, monkeypatch):
    """No test sees the user's cache, or competes with another for BLAS threads."""
    monkeypatch.setenv("POD_CACHE_DIR", str(tmp_path / "cache"))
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
