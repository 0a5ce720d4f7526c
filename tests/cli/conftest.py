import pytest
from typer.testing import CliRunner

from femsteady.cli.application import application


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The command, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("FEMSTEADY_DEBUG", raising=False)
    return lambda *arguments: CliRunner().invoke(application, arguments, catch_exceptions=False)
