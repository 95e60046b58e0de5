import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

import healthmargin
from healthmargin.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """The folder of full public data sets, which may not be redistributed."""
    folder = os.environ.get("HEALTHMARGIN_REFERENCE_DATA")
    if not folder:
        pytest.skip("HEALTHMARGIN_REFERENCE_DATA is not set")
    return Path(folder)


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Run a command as a user would, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["healthmargin", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def india():
    """The default run."""
    return healthmargin.run()
