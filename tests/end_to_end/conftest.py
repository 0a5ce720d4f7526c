import json
from pathlib import Path

import pytest

from tests.cli.conftest import run  # noqa: F401


@pytest.fixture
def answer(run):  # noqa: F811
    """The JSON answer of a command, on a problem file with this text."""

    def answered(verb, text, *options):
        Path("problem.toml").write_text(text, encoding="utf-8")
        result = run(verb, "problem.toml", "--json", *options)
        assert result.exit_code == 0, result.output
        return json.loads(result.stdout)

    return answered
