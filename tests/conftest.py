import json
import shlex
from typing import NamedTuple

import numpy as np
import pytest
import typer
from hypothesis import settings

from istadeblur.cli import app
from istadeblur.files import ledger

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")


class Ran(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def shell(tmp_path, tmp_path_factory, monkeypatch, capsys):
    """Runs a command line in an empty folder, in this process."""
    monkeypatch.chdir(tmp_path)
    notes = tmp_path_factory.mktemp("cache") / "written"
    monkeypatch.setattr(ledger, "_ledger", lambda: notes)

    def run(line):
        capsys.readouterr()
        code = app.run(shlex.split(line))
        return Ran(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def flags():
    """The flags of each command."""
    return {
        name: {flag for option in command.params for flag in option.opts + option.secondary_opts}
        for name, command in typer.main.get_command(app.app).commands.items()
    }
